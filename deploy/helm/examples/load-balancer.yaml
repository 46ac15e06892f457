# Every edge behind one address. The balancer must carry UDP and TCP, and keep the sender's address.
edge:
  exposure: loadBalancer
  advertise: sip.example.com
  listeners:
    - {transport: udp, port: 5060}
    - {transport: tcp, port: 5060}
    - {transport: tls, port: 5061}
  tls: {secretName: baton-sip-tls}
