# In front of a PBX. The PBX keeps its users, passwords and dial plan. Baton faces
# the phones and the carrier, records every call, and reaches phones behind NAT.

# The domain that the phones register in at the PBX.
domains: [example.com]

listeners:
  - {transport: udp, address: "0.0.0.0:5060", advertise: sip.example.com}
  - {transport: tcp, address: "0.0.0.0:5060", advertise: sip.example.com}

sip:
  # A phone that the PBX has registered may call, and its calls go to the PBX.
  # The PBX must support Path, and must ask for passwords: anyone's REGISTER reaches it from Baton's address.
  pass: [REGISTER, SUBSCRIBE]
  pass_to: pbx
  call_probe: 5m

defaults:
  # The PBX carries out its phones' transfers, and Baton keeps a record of each.
  refer: relay
  # Extensions and UK numbers. The PBX's own rules apply as well.
  may_dial: ["[1-9][0-9][0-9]", "+44*"]

trunks:
  - name: pbx
    uri: sip:192.0.2.10:5060
    sources: ["192.0.2.10:5060"]
    # It may assert identity and ask phones to answer by themselves.
    trusted: true
    refer: manage
    may_dial: ["+*"]
  - name: carrier
    uri: sip:carrier.example.net
    sources: ["198.51.100.0/24"]

routes:
  # All that the carrier sends goes to the PBX, and never back out.
  - {from: carrier, trunks: [pbx]}
  - {prefix: "+", trunks: [carrier]}
