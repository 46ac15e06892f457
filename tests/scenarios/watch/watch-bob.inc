lamp => SUBSCRIBE $bob | Event: dialog | Expires: 600
lamp <= NOTIFY | body: version="0" state="full" | body: <dialog id="idle">
