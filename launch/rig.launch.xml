<launch>
  <!-- A tracker starts for each recording that has a `topic`. With none, the rig is solved at once. -->
  <arg name="rig" description="The rig's YAML file"/>
  <arg name="base_frame" default="base_link" description="The frame of the targets' poses"/>
  <arg name="output_dir" default="" description="Where results go; ~/.ros/mirror_calibration/NAMESPACE/rig by default"/>
  <arg name="params" default="$(find-pkg-share mirror_calibration)/config/rig.yaml" description="Further parameters"/>
  <arg name="namespace" default="/" description="Of all the nodes"/>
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
      <arg name="nodes" value="rig publisher"/>
      <arg name="params_file" value="$(var params)"/>
      <arg name="needs_rviz" value="$(var rviz)"/>
    </include>
    <include file="$(find-pkg-share mirror_calibration)/launch/rig_trackers.py"/>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <node pkg="mirror_calibration" exec="rig_node" name="rig" output="screen">
      <param from="$(var params_file)"/>
      <param name="rig" value="$(var rig)" type="str"/>
      <param name="base_frame" value="$(var base_frame)" type="str"/>
      <param name="output_dir" value="$(var output_dir)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node pkg="mirror_calibration" exec="publisher_node" name="publisher" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2"
          args="-d $(find-pkg-share mirror_calibration)/config/rig.rviz -f $(var base_frame)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
    <include if="$(var web)" file="$(find-pkg-share mirror_calibration)/launch/web.launch.xml"/>
  </group>
</launch>
