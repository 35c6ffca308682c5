# Builds and installs the C core alone, with no Python. setup.py does the same for the package.
cmake_minimum_required(VERSION 3.16)
file(STRINGS ../stsmc/__init__.py VERSION REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" VERSION "${VERSION}")
project(stsmc VERSION ${VERSION} LANGUAGES C)

if(MSVC)
  message(FATAL_ERROR "stsmc uses the vector types of GCC and Clang; on Windows, use MinGW-w64")
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/CMakeFiles/")
add_library(stsmc STATIC ${sources})
add_library(stsmc::stsmc ALIAS stsmc)
set_target_properties(stsmc PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(stsmc PUBLIC .)
target_link_libraries(stsmc PUBLIC m)

target_compile_options(stsmc PRIVATE
  -std=c11 -ffp-contract=fast -fno-math-errno -fno-builtin-memcpy -fno-builtin-memset)
if(NOT CMAKE_BUILD_TYPE)
  target_compile_options(stsmc PRIVATE -O2)
endif()
if(WIN32 AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
  # GCC does not align the stack for AVX on Windows.
  target_compile_options(stsmc PRIVATE -Wa,-muse-unaligned-vector-move)
endif()

install(TARGETS stsmc ARCHIVE DESTINATION lib)
install(FILES stsmc.h DESTINATION include)
foreach(path pkgconfig/stsmc.pc cmake/stsmc/stsmcConfig.cmake cmake/stsmc/stsmcConfigVersion.cmake)
  get_filename_component(name ${path} NAME)
  get_filename_component(folder ${path} DIRECTORY)
  configure_file(packaging/${name}.in ${name} @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${name} DESTINATION lib/${folder})
endforeach()
