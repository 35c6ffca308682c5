cmake_minimum_required(VERSION 3.16)
project(local_level C)

find_package(stsmc 0.2 REQUIRED)
add_executable(local_level local_level.c)
target_link_libraries(local_level PRIVATE stsmc::stsmc)
