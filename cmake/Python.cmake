# Finds GNU Radio's Python, where it wants packages, and what it lacks.

function(gemamc_python_succeeds result python code)
    execute_process(COMMAND "${python}" -c "${code}" RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
    if(status EQUAL 0)
        set(${result} TRUE PARENT_SCOPE)
    else()
        set(${result} FALSE PARENT_SCOPE)
    endif()
endfunction()

# Sets PYTHON_EXECUTABLE. The first python3 on PATH is often not the one with GNU Radio.
function(gemamc_find_python)
    if(PYTHON_EXECUTABLE)
        set(candidates "${PYTHON_EXECUTABLE}")
    else()
        file(TO_CMAKE_PATH "$ENV{PATH}" candidates)
        list(APPEND candidates /usr/bin)
        list(TRANSFORM candidates APPEND /python3)
    endif()
    foreach(python IN LISTS candidates)
        execute_process(
            COMMAND "${python}" -c
                "import sys, gnuradio.gr; assert sys.version_info >= (3, 10); print(sys.executable)"
            RESULT_VARIABLE status OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
        if(status EQUAL 0)
            set(PYTHON_EXECUTABLE "${found}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)
            message(STATUS "Python with GNU Radio: ${found}")
            return()
        endif()
    endforeach()
    message(FATAL_ERROR "No Python of 3.10 or later imports GNU Radio. Install GNU Radio 3.10 "
        "(sudo apt install gnuradio), or name its Python with -DPYTHON_EXECUTABLE=PATH.")
endfunction()

# Sets GR_PYTHON_DIR, relative to the prefix, unless the user has.
function(gemamc_choose_python_dir)
    if(NOT GR_PYTHON_DIR)
        execute_process(
            COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/python_dir.py"
                "${CMAKE_INSTALL_PREFIX}"
            OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
        set(GR_PYTHON_DIR "${GR_PYTHON_DIR}" PARENT_SCOPE)
    endif()
    message(STATUS "Python packages go to ${GR_PYTHON_DIR} under ${CMAKE_INSTALL_PREFIX}")
endfunction()

# Fills `folder` with the dependencies that this Python lacks. Debian has no sigmf package, and
# refuses a system-wide pip install.
function(gemamc_gather_dependencies folder)
    set(command "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/dependencies.py" "${folder}")
    if(GEMAMC_FETCH_MISSING)
        list(APPEND command --fetch)
    endif()
    file(MAKE_DIRECTORY "${folder}")
    execute_process(COMMAND ${command} OUTPUT_VARIABLE missing OUTPUT_STRIP_TRAILING_WHITESPACE
        RESULT_VARIABLE status)
    if(NOT status EQUAL 0)
        message(FATAL_ERROR "Could not check the Python dependencies.")
    elseif(missing MATCHES "numpy|scipy|numba")
        message(FATAL_ERROR "${PYTHON_EXECUTABLE} lacks: ${missing}. On Debian or Ubuntu: "
            "sudo apt install python3-numba python3-scipy python3-pip")
    elseif(missing)
        message(WARNING "${PYTHON_EXECUTABLE} lacks: ${missing}. Classifying streams will work; "
            "recordings and experiments will not. To have them fetched, install pip "
            "(sudo apt install python3-pip) and run cmake -DGEMAMC_FETCH_MISSING=ON again.")
    endif()
endfunction()
