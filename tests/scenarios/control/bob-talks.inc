include bob-rings.inc
alice answers bob
pc/watch <= NOTIFY | body: >confirmed<
