package sipmsg

import (
	"strconv"
	"strings"
)

var statusTexts = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	200: "OK", 202: "Accepted",
	300: "Multiple Choices", 301: "Moved Permanently", 302: "Moved Temporarily",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	406: "Not Acceptable", 407: "Proxy Authentication Required", 408: "Request Timeout", 410: "Gone",
	413: "Request Entity Too Large", 415: "Unsupported Media Type", 416: "Unsupported URI Scheme",
	420: "Bad Extension", 421: "Extension Required", 423: "Interval Too Brief", 429: "Provide Referrer Identity",
	430: "Flow Failed", 440: "Max-Breadth Exceeded", 480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 483: "Too Many Hops",
	484: "Address Incomplete", 486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here",
	489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway", 503: "Service Unavailable",
	504: "Server Time-out", 513: "Message Too Large",
	600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}

// StatusText returns a reason phrase for any status. It is never empty, which some phones refuse.
func StatusText(status int) string {
	if text, ok := statusTexts[status]; ok {
		return text
	}
	if status < 300 {
		return "OK"
	}
	return "Failed"
}

// IsSuccess reports whether status is 2xx.
func IsSuccess(status int) bool { return status >= 200 && status < 300 }

// Frag is what a NOTIFY's body says about a referred request (RFC 3420).
type Frag struct {
	Status int
	// RetryAfter is in seconds, and 0 if the body gives none.
	RetryAfter int
}

// ParseFrag reads a status line with or without a reason, a line end and
// headers. Status is 0 if the body has none.
func ParseFrag(body []byte) Frag {
	line, rest, _ := strings.Cut(strings.TrimSpace(string(body)), "\n")
	words := strings.Fields(line)
	if len(words) < 2 || !strings.HasPrefix(strings.ToUpper(words[0]), "SIP/") {
		return Frag{}
	}
	status, err := strconv.Atoi(words[1])
	if err != nil || status < 100 || status > 699 {
		return Frag{}
	}
	frag := Frag{Status: status}
	for line := range strings.Lines(rest) {
		if name, value, _ := strings.Cut(line, ":"); strings.EqualFold(strings.TrimSpace(name), "Retry-After") {
			frag.RetryAfter, _ = Number(strings.TrimSpace(value))
		}
	}
	return frag
}

// StatusLine returns the status line alone, as the body of a NOTIFY.
func StatusLine(status int) string {
	return "SIP/2.0 " + strconv.Itoa(status) + " " + StatusText(status) + "\r\n"
}
