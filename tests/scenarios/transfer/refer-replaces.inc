alice => REFER 202 | Refer-To: <$carol.contact?Replaces=$esc($alice/2.replaces)>
