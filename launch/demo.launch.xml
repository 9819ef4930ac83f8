<launch>
  <arg name="rviz" default="false" description="Also start rviz"/>
  <arg name="waved" default="true" description="Wave the mirror, or else hold it still in each pose"/>
  <arg name="drive" default="false" description="Drive before a wall mirror instead, with a sheet on the floor"/>
  <arg name="output_dir" default="~/.ros/mirror_calibration/demo" description="Where results go"/>
  <arg name="tf_namespace" default="" description="Use /NAME/tf and /NAME/tf_static; the global ones by default"/>

  <!-- The demo broadcasts base_link -> camera_link: keep it off the network of a real robot. -->
  <arg name="domain" default="87" description="The demo's ROS_DOMAIN_ID"/>
  <set_env name="ROS_DOMAIN_ID" value="$(var domain)"/>
  <set_env name="ROS_AUTOMATIC_DISCOVERY_RANGE" value="LOCALHOST"/>
  <set_env if="$(eval '\'$(env ROS_DISTRO none)\' == \'humble\'')" name="ROS_LOCALHOST_ONLY" value="1"/>

  <let name="target" value="$(find-pkg-share mirror_calibration)/config/demo_target.yaml"/>
  <let name="sheet" value=""/>
  <let if="$(var drive)" name="sheet" value="$(find-pkg-share mirror_calibration)/config/demo_floor_target.yaml"/>
  <include file="$(find-pkg-share mirror_calibration)/launch/mirror.launch.xml">
    <arg name="target" value="$(var target)"/>
    <arg name="output_dir" value="$(var output_dir)"/>
    <arg name="auto_solve" value="true"/>
    <arg name="drive" value="$(var drive)"/>
    <arg name="floor_target" value="$(var sheet)"/>
    <arg name="tf_namespace" value="$(var tf_namespace)"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>

  <!-- Last, so that nothing is running yet if the file above refuses an argument. -->
  <group>
    <include file="$(find-pkg-share mirror_calibration)/launch/supervise.py">
      <arg name="nodes" value="simulator"/>
      <arg name="params_file" value=""/>
      <arg name="needs_rviz" value="false"/>
    </include>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <node pkg="mirror_calibration" exec="simulator_node" name="simulator" output="screen">
      <param name="target" value="$(var target)" type="str"/>
      <param name="household" value="true"/>
      <param name="waved" value="$(var waved)"/>
      <param name="drive" value="$(var drive)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
  </group>
</launch>
