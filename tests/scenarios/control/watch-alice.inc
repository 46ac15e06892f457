pc/watch => SUBSCRIBE $alice.gruu | Event: dialog | Expires: 600
pc/watch <= NOTIFY | body: version="0" state="full"
