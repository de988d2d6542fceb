<!-- Beaker job XML. It runs on any system, also on the local ones of `retort up`. -->
<job retention_tag="scratch">
  <whiteboard>Hello from XML</whiteboard>
  <recipeSet priority="Normal">
    <recipe>
      <distroRequires/>
      <hostRequires>
        <memory op="&gt;=" value="256"/>
      </hostRequires>
      <task name="/distribution/check-install"/>
      <task name="/distribution/command">
        <params>
          <param name="CMDS_TO_RUN" value="uname -a"/>
        </params>
      </task>
    </recipe>
  </recipeSet>
</job>
