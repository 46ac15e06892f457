# A failed transfer has spent numbers in both directions, so every later request is renumbered.
alice calls bob
alice auto progress
alice => REFER 202 | Refer-To: <$carol>
bob <= REFER 491
bob <= REFER 603
alice <= NOTIFY frag=603
