# Alice asks for bob to be transferred to carol, and bob accepts.
alice auto progress
alice => REFER 202 | Refer-To: <$carol>
bob <= REFER
