# Users with passwords, and a carrier. Everyone may dial +44, and only boss anything else.
# A scenario fails on any message that no step takes, so each refusal also shows that nothing was forwarded.
phones alice bob mallory boss password=secret
phone carrier unregistered user=+15550100 domain=carrier.invalid
phone stranger unregistered
config
  domains: [baton.invalid]
  defaults: {may_dial: ["+44*", "*@partner.invalid", "guest@127.0.0.1"]}
  users:
    - {name: alice, md5: $alice.md5}
    - {name: bob, md5: $bob.md5}
    - {name: mallory, md5: $mallory.md5}
    - {name: boss, md5: $boss.md5, may_dial: ["*"]}
  trunks:
    - {name: carrier, uri: "sip:$carrier.addr", sources: ["$carrier.addr"]}
  routes:
    - {prefix: "+", trunks: [carrier]}
set premium sip:+19005550100@baton.invalid
set london sip:+442079460000@baton.invalid
