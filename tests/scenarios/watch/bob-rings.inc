alice -> INVITE bob
bob <- INVITE
lamp <= NOTIFY | body: >trying<
bob -> 180
alice <- 180
lamp <= NOTIFY | body: >early<
