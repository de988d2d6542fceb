# The recipes of one set get their systems together. Each role is a variable that lists its systems.
whiteboard: Server and client
recipeSets:
  - recipes:
      - role: SERVERS
        tasks:
          - name: /network/meet
            run: echo "waiting for $CLIENTS" && test -n "$CLIENTS"
      - role: CLIENTS
        tasks:
          - name: /network/meet
            run: echo "calling $SERVERS" && test -n "$SERVERS"
