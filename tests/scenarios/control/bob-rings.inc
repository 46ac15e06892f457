bob -> INVITE alice
alice <- INVITE
pc/watch <= NOTIFY | body: direction="recipient"><state>trying<
alice -> 180
bob <- 180
pc/watch <= NOTIFY | body: >early< | body: call-id="$alice.call_id" local-tag="$alice.tag" remote-tag="$bob.tag"
