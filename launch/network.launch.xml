<launch>
  <!-- Start network_tracker.launch.xml as well, once for each camera and once for the robot's. -->
  <arg name="site" description="The site's YAML file"/>
  <arg name="amcl_pose" default="amcl_pose" description="The robot in the map"/>
  <arg name="odom" default="odom" description="Odometry, to bridge between poses"/>
  <arg name="map" default="map" description="Used unless the site names a map"/>
  <arg name="output_dir" default="" description="Where results go; ~/.ros/mirror_calibration/NAMESPACE/camera_network by default"/>
  <arg name="params" default="$(find-pkg-share mirror_calibration)/config/network.yaml" description="Further parameters"/>
  <arg name="namespace" default="/" description="Of the two nodes"/>
  <arg name="tf_namespace" default="" description="Use /NAME/tf and /NAME/tf_static; the global ones by default"/>
  <arg name="use_sim_time" default="false"/>
  <arg name="rviz" default="false" description="Also start rviz"/>
  <arg name="web" default="false" description="Also serve the page for a phone"/>
  <arg name="web_address" default="127.0.0.1" description="Where the page listens; 0.0.0.0 lets a phone reach it"/>
  <arg name="web_port" default="8350" description="The page's port"/>
  <!-- A value that is no truth value is refused here, before any node starts. -->
  <let if="$(var web)" name="web" value="true"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="camera_network publisher"/>
      <arg name="params_file" value="$(var params)"/>
      <arg name="needs_rviz" value="$(var rviz)"/>
    </include>
    <let name="view" value="$(find-pkg-share mirror_calibration)/config/network.rviz"/>
    <include file="$(find-pkg-share mirror_calibration)/launch/view.py"/>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <node pkg="mirror_calibration" exec="camera_network_node" name="camera_network" output="screen">
      <param from="$(var params_file)"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="output_dir" value="$(var output_dir)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="amcl_pose" to="$(var amcl_pose)"/>
      <remap from="odom" to="$(var odom)"/>
      <remap from="map" to="$(var map)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node pkg="mirror_calibration" exec="publisher_node" name="publisher" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2" args="-d $(var view)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <include if="$(var web)" file="$(find-pkg-share mirror_calibration)/launch/web.launch.xml"/>
  </group>
</launch>
