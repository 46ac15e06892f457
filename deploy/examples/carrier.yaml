# A carrier that does not take REFER. Phones still transfer its calls: Baton calls
# the target itself and joins the two by re-INVITE, so both calls stay on the bill.

domains: [example.com]

listeners:
  - {transport: udp, address: "0.0.0.0:5060", advertise: sip.example.com}
  - {transport: tcp, address: "0.0.0.0:5060", advertise: sip.example.com}

defaults:
  # What a user may call, or transfer a call to: UK landlines and mobiles.
  may_dial: ["+44[1237]*"]

# "baton hash alice@example.com" prints an entry. Paste it here, or set the variables.
# Baton rewrites no numbers, so the carrier must deliver calls to a user's name.
users:
  - name: alice
    md5: ${ALICE_MD5}
  - name: bob
    md5: ${BOB_MD5}

trunks:
  - &carrier
    name: carrier
    # Found through DNS SRV.
    uri: sip:carrier.example.net
    # Requests from here are the carrier's. With no may_dial, they reach only users.
    sources: ["198.51.100.0/24"]
    username: office
    password: ${CARRIER_PASSWORD}
    accepts_refer: false
    # Two missed probes take it out of the route until it answers again.
    probe: 30s
  - <<: *carrier
    name: standby
    uri: sip:standby.example.net
    sources: ["203.0.113.0/24"]

routes:
  - {prefix: "+", trunks: [carrier, standby]}

sip:
  # End a call whose BYE was lost, before it runs up the bill.
  call_probe: 5m
