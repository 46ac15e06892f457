# One edge on each of two nodes, at the node's own address.
edge:
  exposure: hostNetwork
  # A name that leads to every edge lets a call go on when its node has gone.
  # advertise: sip.example.com
  nodeSelector: {example.com/sip: "true"}
