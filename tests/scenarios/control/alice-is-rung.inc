alice <- INVITE sdp=none | From: $bob
pc/watch <= NOTIFY | body: >trying<
alice -> 200
alice <- ACK
pc/watch <= NOTIFY | body: >confirmed< | body: <identity>$bob<
bob <- INVITE media=alice | From: $alice
bob -> 180
