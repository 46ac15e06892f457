# Phones only: Baton is their registrar and proxy, and nothing leaves the domain.
# Baton relays no media, so the phones must be able to reach each other's audio addresses.

# The digest realm too. Hashes are good only for this name.
domains: [example.com]

listeners:
  # advertise is the address that phones reach Baton at.
  - {transport: udp, address: "0.0.0.0:5060", advertise: sip.example.com}
  - {transport: tcp, address: "0.0.0.0:5060", advertise: sip.example.com}
  # - {transport: tls, address: "0.0.0.0:5061", advertise: sip.example.com, tls: {cert: cert.pem, key: key.pem}}
  # - {transport: wss, address: "0.0.0.0:8443", advertise: sip.example.com, tls: {cert: cert.pem, key: key.pem}}

# "baton hash alice@example.com" prints an entry. Paste it here, or set the variables.
# Users are added and removed when the file is saved.
users:
  - name: alice
    md5: ${ALICE_MD5}
    # The receptionist sees who the others are talking to, and may pick up their calls.
    watches: ["*"]
  - name: bob
    md5: ${BOB_MD5}
  - name: carol
    md5: ${CAROL_MD5}

sip:
  # End a call whose phone has lost power or its network.
  call_probe: 5m
