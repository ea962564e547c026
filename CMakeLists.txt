cmake_minimum_required(VERSION 3.16)

file(STRINGS python/gemamc/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-gemamc VERSION ${version} LANGUAGES NONE)

option(GEMAMC_FETCH_MISSING "Fetch missing Python dependencies with pip and install them too" ON)

include(cmake/Python.cmake)
gemamc_find_python()
gemamc_choose_python_dir()
gemamc_gather_dependencies("${PROJECT_BINARY_DIR}/dependencies")

# There is nothing to link, so building is a syntax check that keeps its output out of the source.
add_custom_target(bytecode ALL
    COMMAND ${CMAKE_COMMAND} -E env "PYTHONPYCACHEPREFIX=${PROJECT_BINARY_DIR}/bytecode"
            ${PYTHON_EXECUTABLE} -m compileall -q "${PROJECT_SOURCE_DIR}/python"
    COMMENT "Checking the Python sources"
    VERBATIM)

get_filename_component(GEMAMC_PYTHON_DIR "${GR_PYTHON_DIR}" ABSOLUTE
    BASE_DIR "${CMAKE_INSTALL_PREFIX}")
configure_file(cmake/gemamc.in gemamc @ONLY)

install(DIRECTORY python/ "${PROJECT_BINARY_DIR}/dependencies/" DESTINATION "${GR_PYTHON_DIR}"
    PATTERN __pycache__ EXCLUDE)
install(PROGRAMS "${PROJECT_BINARY_DIR}/gemamc" DESTINATION bin)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/gemamc
    PATTERN __pycache__ EXCLUDE PATTERN "example_*.py" EXCLUDE)
install(DIRECTORY docs DESTINATION share/doc/gr-gemamc)
install(FILES LICENSE README.md DESTINATION share/doc/gr-gemamc OPTIONAL)

add_custom_target(uninstall
    COMMAND ${CMAKE_COMMAND} "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
            "-DPYTHON_DIR=${GEMAMC_PYTHON_DIR}" -P "${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake"
    VERBATIM)

# These need only what the module needs. The whole suite joins them where pytest is installed.
enable_testing()
add_test(NAME headless_flowgraph
    COMMAND ${PYTHON_EXECUTABLE} "${PROJECT_SOURCE_DIR}/examples/headless.py")
set_tests_properties(headless_flowgraph PROPERTIES PASS_REGULAR_EXPRESSION "window 9: 16QAM")
file(GLOB flowgraphs "${PROJECT_SOURCE_DIR}/examples/*.grc")
add_test(NAME examples_compile
    COMMAND ${PYTHON_EXECUTABLE} -c "from gnuradio.grc.compiler import main; main()"
            -o "${PROJECT_BINARY_DIR}/examples" ${flowgraphs})
set(tests headless_flowgraph examples_compile)

gemamc_python_succeeds(has_pytest "${PYTHON_EXECUTABLE}" "import hypothesis, pytest_timeout")
if(has_pytest)
    add_test(NAME pytest COMMAND ${PYTHON_EXECUTABLE} -m pytest -p no:cacheprovider
        WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    list(APPEND tests pytest)
else()
    message(STATUS "Without pytest, pytest-timeout and hypothesis, ctest runs two quick checks; "
        "./run test runs the whole suite")
endif()

set_property(TEST ${tests} PROPERTY ENVIRONMENT
    "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:${PROJECT_BINARY_DIR}/dependencies:$ENV{PYTHONPATH}"
    "GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc"
    "GEMAMC_REQUIRE_GNURADIO=1")
