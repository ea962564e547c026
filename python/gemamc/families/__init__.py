"""What the signal is: a file or folder per family of modulations."""
