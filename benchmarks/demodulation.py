"""The demodulator's symbol error rate, slips and CPU time, on four separate radios."""

import argparse
import math
from functools import partial
from pathlib import Path

import numpy as np
from demodulation_chain import demodulated, symbol_errors
from gnuradio import blocks, gemamc, gr
from satellite_pass import fsk
from scipy import integrate, optimize, special
from yardstick import cpu_seconds, sources, stock_receiver, stock_receiver_seconds

from gemamc import constellation
from gemamc.simulator import Channel

SPS = 4
SHARES = np.array([0.4, 0.3, 0.2, 0.1])  # of the combined SNR
OFFSETS = (0.021, -0.03, 0.008, -0.013)  # cycles per symbol
# Of the stock clock and carrier loops. The best pair counts.
BANDWIDTHS = [(clock, carrier) for clock in (0.003, 0.01, 0.03) for carrier in (0.005, 0.015, 0.04)]
TURNS = {"QPSK": 4, "8PSK": 8, "16QAM": 4}
SYMBOLS = {1e-2: 50_000, 1e-3: 200_000, 1e-4: 600_000}  # by the error rate of ideal combining
PIECE = 2000  # symbols in which the stock receiver may have a turn and a lag of its own


def theory(name: str, snr_db: float) -> float:
    """The symbol error rate with known channels: Craig's integral for PSK."""
    snr = 10 ** (snr_db / 10)
    if name == "16QAM":
        return 1 - (1 - 0.75 * special.erfc(math.sqrt(snr / 10))) ** 2
    half = math.pi / TURNS[name]
    area = integrate.quad(
        lambda a: math.exp(-snr * (math.sin(half) / math.sin(a)) ** 2), 0, math.pi - half
    )
    return area[0] / math.pi


def snr_for(name: str, rate: float) -> float:
    return optimize.brentq(lambda snr_db: theory(name, snr_db) - rate, -10, 30)


def radios(name: str, count: int, snr_db: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The streams and the symbols. Each radio has its own start, clock, carrier and phase noise."""
    rng, rows = np.random.default_rng(seed), []
    sent = rng.choice(constellation(name), count)
    for share, offset in zip(SHARES, OFFSETS, strict=True):
        channel = Channel(
            snr_db=snr_db + 10 * math.log10(share), fading=False, num_symbols=4096,
            cfo=offset, rate_error=rng.uniform(-5e-5, 5e-5), phase_noise=0.003,
            seed=int(rng.integers(2**32)),
        )  # fmt: skip
        channel.write(np.concatenate([np.zeros(rng.integers(500)), sent, np.zeros(600)]))
        rows.append(channel.read()[0][0])
    return np.array([row[: min(map(len, rows))] for row in rows]), sent


def stock_error_rate(stream: np.ndarray, sent: np.ndarray, name: str, *bandwidths: float) -> float:
    """On the best radio, whose offset it is told. The median piece counts, to forgive slips."""
    tuned = stream * np.exp(-2j * np.pi * OFFSETS[0] / SPS * np.arange(len(stream)))
    snr = SPS * (np.mean(np.abs(stream) ** 2) - 1)  # the noise has unit power
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    (source,) = sources((tuned[None] / math.sqrt(snr)).astype(np.complex64))
    flowgraph.connect(source, *stock_receiver(SPS, *bandwidths, TURNS[name]), sink)
    flowgraph.run()
    soft = np.array(sink.data())
    soft *= math.sqrt(1 + 1 / snr) / soft.std()
    firsts = range(3 * PIECE, len(soft) - 2 * PIECE, PIECE)
    pieces = ((soft[at - 1000 : at + PIECE + 1000], sent[at : at + PIECE]) for at in firsts)
    return np.median([symbol_errors(*piece, name, 2 * TURNS[name]).mean() for piece in pieces])


def error_rates(scale: float, image: Path) -> None:
    print("| Modulation | Es/N0 | Symbols | Ideal | Ours | Loss | Stock, best radio |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    curves = {}
    for name in TURNS:
        for seed, (rate, count) in enumerate(SYMBOLS.items()):
            snr_db, count = snr_for(name, rate), round(count * scale)
            streams, sent = radios(name, count, snr_db, seed)
            ours = symbol_errors(demodulated(streams, SPS)[0], sent, name, TURNS[name]).mean()
            best = streams[0, : 30_000 * SPS]
            stock = min(stock_error_rate(best, sent, name, *pair) for pair in BANDWIDTHS)
            loss = snr_db - snr_for(name, max(ours, 0.5 / count))
            cells = f"{snr_db:.1f} dB | {count:,} | {rate:.0e} | {ours:.2e} | {loss:.2f} dB"
            print(f"| {name} | {cells} | {stock:.1e} |", flush=True)
            curves.setdefault(name, []).append((snr_db, ours, stock))
    plot(curves, image)


def plot(curves: dict[str, list[tuple[float, float, float]]], image: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.7), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True)
    for axes, (name, rows) in zip(panels, curves.items(), strict=True):
        snrs, ours, stock = np.array(rows).T
        fine = np.linspace(snrs[0] - 1, snrs[-1] + 1)
        best = fine + 10 * math.log10(SHARES[0])
        axes.semilogy(fine, [theory(name, snr) for snr in fine], "C0", label="ideal combining")
        axes.semilogy(snrs, ours, "C0o", label="gem_demodulator, four radios")
        axes.semilogy(fine, [theory(name, snr) for snr in best], "C1--", label="ideal best radio")
        axes.semilogy(snrs, stock, "C1s", label="symbol_sync_cc and costas_loop_cc, best radio")
        axes.set(title=name, xlabel="combined Es/N0 (dB)", ylim=(3e-5, 1))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("symbol error rate")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncol=2, fontsize=9)
    figure.get_layout_engine().set(rect=(0, 0.13, 1, 0.87))
    figure.savefig(image, dpi=100)


def slips(count: int) -> None:
    streams, sent = radios("QPSK", count, 9, seed=9)
    soft, tags = demodulated(streams, SPS)
    wrong = symbol_errors(soft, sent, "QPSK", 4)
    worst = wrong[: count // 100 * 100].reshape(-1, 100).sum(axis=1).max()
    starts = sum(tag["event"] != "loss" for tag in tags)
    print(
        f"\nQPSK at a combined 9 dB, {count:,} symbols at one lag and turn: {starts} start or "
        f"slip, error rate {wrong.mean():.2e} (ideal {theory('QPSK', 9):.2e}), at most {worst} "
        "wrong in 100"
    )


def gfsk(count: int, radios: int, seed: int, echo: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """At 14 dB and an index of 0.7. Each radio has an echo half a symbol to three symbols late."""
    rng, rows = np.random.default_rng(seed), []
    sent = rng.choice([-1.0, 1.0], count)
    clean = np.pad(fsk(sent, SPS, 0.35), (0, 200 * SPS)) * 10 ** (14 / 20) / math.hypot(1, echo)
    for offset in OFFSETS[:radios]:
        late = np.roll(clean, rng.integers(SPS // 2, 3 * SPS + 1))
        row = clean + echo * np.exp(2j * np.pi * rng.random()) * late
        rows.append(noisy(row * np.exp(2j * np.pi * offset / SPS * np.arange(len(row))), rng))
    return np.array(rows, np.complex64), sent


def noisy(clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return clean + rng.standard_normal(2 * len(clean)).view(complex) / math.sqrt(2)


def keeps_turn(seed: int, width: int) -> bool:
    """Whether a lone radio's QPSK does, through a Gaussian dip from 18 dB to -8 dB."""
    rng, channel = (
        np.random.default_rng(seed),
        Channel(snr_db=18, fading=False, noise_power=0, cfo=0.02, seed=seed),
    )
    sent = rng.choice(constellation("QPSK"), 6000)
    channel.write(sent)
    clean = channel.read()[0][0]
    depth = 1 - 0.95 * np.exp(-(((np.arange(len(clean)) / SPS - 3000) / width) ** 2))
    soft, _ = demodulated(noisy(clean * depth, rng)[None], SPS)
    return bool(symbol_errors(soft, sent, "QPSK", 4).mean() < 0.15)


def channels(trials: int) -> None:
    for width in 300, 100:
        kept = sum(keeps_turn(seed, width) for seed in range(trials))
        print(f"A dip to -8 dB over ±{width} symbols keeps the turn: {kept} of {trials}")
    pairs = (gfsk(3000, 1, seed, echo=0.55) for seed in range(trials))
    results = ((demodulated(row, SPS, modulation="2FSK")[0], sent) for row, sent in pairs)
    read = sum(
        len(soft) and symbol_errors(soft, sent, "2FSK", 1).mean() < 0.002 for soft, sent in results
    )
    print(f"2FSK through an echo of -5 dB has under 0.2% errors: {read} of {trials}")


def our_seconds(streams: np.ndarray, sample_rate: float | None) -> float:
    flowgraph = gr.top_block()
    demodulator = gemamc.gem_demodulator(len(streams), SPS, sample_rate=sample_rate)
    for port, source in enumerate(sources(streams)):
        flowgraph.connect(source, (demodulator, port))
    flowgraph.connect(demodulator, blocks.null_sink(gr.sizeof_gr_complex))
    return cpu_seconds(flowgraph.run)


def speed(count: int) -> None:
    print("\n| Signal | Radios | Given rate | CPU over stock | Symbols per CPU second |")
    print("| --- | --- | --- | --- | --- |")
    signals = {"QPSK": radios("QPSK", count, 16, seed=1)[0], "2FSK": gfsk(count, 4, seed=1)[0]}
    for name, streams in signals.items():
        # A low rate keeps the blocks short, for the sake of latency.
        for used, rate in (4, None), (2, None), (1, None), (1, 4800):
            measures = (
                partial(our_seconds, streams[:used], rate),
                partial(stock_receiver_seconds, streams[:used], SPS),
            )
            ours, stock = np.min([[measure() for measure in measures] for _ in range(3)], axis=0)
            cells = f"{name} | {used} | {rate or '-'} | {ours / stock:.1f} | {count / ours:,.0f}"
            print(f"| {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("errors", "slips", "channels", "speed"))
    parser.add_argument("--scale", type=float, default=1, help="of the numbers of symbols")
    parser.add_argument("--plot", type=Path, default="demodulation.png")
    args = parser.parse_args()
    if args.only in (None, "errors"):
        error_rates(args.scale, args.plot)
    if args.only in (None, "slips"):
        slips(round(1_000_000 * args.scale))
    if args.only in (None, "channels"):
        channels(max(1, round(40 * args.scale)))
    if args.only in (None, "speed"):
        speed(round(500_000 * args.scale))


if __name__ == "__main__":
    main()
