cmake_minimum_required(VERSION 3.20)
project(relkin_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs std_msgs)

# The message generator has claimed ament_python_install_package for this package's name,
# so the sources are installed beside its output.
ament_get_python_install_dir(python_dir)
install(DIRECTORY relkin_ros/ DESTINATION "${python_dir}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY msg/ DESTINATION "${python_dir}/${PROJECT_NAME}/definitions")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

function(install_executable name destination module arguments)
  set(path "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}")
  configure_file(resource/executable.py.in "${path}" @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${path}" DESTINATION "${destination}")
endfunction()

foreach(name ranging_aggregator imu_aggregator estimator simulator formation_controller monitor
    pipeline simulated_pipeline)
  install_executable(${name} lib/${PROJECT_NAME} relkin_ros.nodes.main "'${name}'")
endforeach()
install_executable(relkin bin relkin_ros.cli.main "")

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1200 WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
