<launch>
  <!-- A robot's bring-up includes this file, so a publisher that fails does not end the launch. -->
  <arg name="result" default="" description="The result to broadcast; by default, those in all the default folders"/>
  <arg name="namespace" default="/"/>
  <arg name="tf_namespace" default="" description="Use /NAME/tf and /NAME/tf_static; the global ones by default"/>
  <arg name="use_sim_time" default="false"/>

  <group>
    <let name="tf" value="$(eval '\'/\' + (\'$(var tf_namespace)\'.strip(\'/\') + \'/tf\').lstrip(\'/\')')"/>
    <node pkg="mirror_calibration" exec="publisher_node" name="publisher" namespace="$(var namespace)" output="screen">
      <param from="$(find-pkg-share mirror_calibration)/config/publish.yaml"/>
      <param name="result" value="$(var result)" type="str"/>
      <param name="restore" value="true"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf)_static"/>
    </node>
  </group>
</launch>
