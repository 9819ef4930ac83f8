<launch>
  <arg name="result" default="~/.ros/mirror_calibration/solver/result.yaml" description="The result to broadcast"/>
  <arg name="namespace" default="/"/>
  <arg name="use_sim_time" default="false"/>

  <node pkg="mirror_calibration" exec="publisher_node" name="publisher" namespace="$(var namespace)" output="screen">
    <param from="$(find-pkg-share mirror_calibration)/config/publish.yaml"/>
    <param name="result" value="$(var result)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
