package registrar

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Prefer applies a request's caller preferences (RFC 3841 section 7.2). It returns
// the bindings to try in stages: each stage together, and one after another.
func Prefer(bindings []binding.Binding, req *sipmsg.Message) [][]binding.Binding {
	type ranked struct {
		binding.Binding
		q, score float64
	}
	accept, reject := req.List("Accept-Contact"), req.List("Reject-Contact")
	// The URI form of draft-ietf-sip-cc-transfer-04 section 4.5.3 picks one device if it can.
	if named := slices.DeleteFunc(slices.Clone(bindings), func(b binding.Binding) bool { return !namedBy(accept, &b) }); len(named) > 0 {
		bindings = named
	}
	var kept []ranked
	for _, b := range bindings {
		if score, ok := score(&b, accept); ok && !namedBy(reject, &b) && !rejects(reject, &b) {
			q, err := strconv.ParseFloat(b.Params.Get("q"), 64)
			if err != nil {
				q = 1
			}
			kept = append(kept, ranked{b, q, score})
		}
	}
	slices.SortStableFunc(kept, func(a, b ranked) int {
		return cmp.Or(cmp.Compare(b.q, a.q), cmp.Compare(b.score, a.score), b.Updated.Compare(a.Updated))
	})
	if req.Lists("Request-Disposition", "no-fork") {
		kept = kept[:min(len(kept), 1)]
	}
	sequential, parallel := req.Lists("Request-Disposition", "sequential"), req.Lists("Request-Disposition", "parallel")
	var stages [][]binding.Binding
	for i, b := range kept {
		if i == 0 || sequential || (!parallel && b.q != kept[i-1].q) {
			stages = append(stages, nil)
		}
		stages[len(stages)-1] = append(stages[len(stages)-1], b.Binding)
	}
	return stages
}

// namedBy reports whether a value in the URI form names the binding's GRUU, or its host and port.
func namedBy(values []string, b *binding.Binding) bool {
	own, _ := sipmsg.ParseURI(b.URI)
	return slices.ContainsFunc(values, func(value string) bool {
		address := sipmsg.ParseAddress(value)
		u, err := sipmsg.ParseURI(address.URI)
		if instance := cmp.Or(u.Params.Get("gr"), address.Params.Get("gr")); instance != "" {
			return sipmsg.Unescape(instance) == b.Instance()
		}
		return err == nil && strings.EqualFold(u.Host, own.Host) && cmp.Or(u.Port, 5060) == cmp.Or(own.Port, 5060)
	})
}

// baseTags are the feature tags that need no plus sign (RFC 3840 section 9).
var baseTags = []string{
	"audio", "automata", "class", "duplex", "data", "control", "mobility", "description", "events", "priority",
	"methods", "schemes", "application", "video", "language", "type", "isfocus", "actor", "text", "extensions",
}

func isFeature(name string) bool {
	return strings.HasPrefix(name, "+") || slices.Contains(baseTags, strings.ToLower(name))
}

// compare returns how many features a predicate has, how many of them the binding
// states, and whether all that it states agree.
func compare(predicate sipmsg.Params, b *binding.Binding) (features, stated int, agrees bool) {
	agrees = true
	for name, wanted := range predicate.All {
		if !isFeature(name) {
			continue
		}
		features++
		if own, ok := b.Params.Lookup(name); ok {
			stated++
			agrees = agrees && overlaps(cmp.Or(wanted, "TRUE"), cmp.Or(own, "TRUE"))
		}
	}
	return features, stated, agrees
}

func overlaps(wanted, own string) bool {
	if strings.HasPrefix(wanted, "<") {
		return wanted == own
	}
	for want := range strings.SplitSeq(wanted, ",") {
		want, negated := strings.CutPrefix(strings.TrimSpace(want), "!")
		for have := range strings.SplitSeq(own, ",") {
			if strings.EqualFold(want, strings.TrimSpace(have)) != negated {
				return true
			}
		}
	}
	return false
}

// immune bindings state no features, so preferences pass them by (RFC 3841 section 7.2.3).
func immune(b *binding.Binding) bool {
	for name := range b.Params.All {
		if isFeature(name) {
			return false
		}
	}
	return true
}

func rejects(values []string, b *binding.Binding) bool {
	return slices.ContainsFunc(values, func(value string) bool {
		features, stated, agrees := compare(sipmsg.ParseAddress(value).Params, b)
		return features > 0 && stated == features && agrees
	})
}

// score returns the binding's caller preference, and false if a required predicate rules it out.
// An explicit one rules out an immune binding too, since that is how a caller asks for one device.
func score(b *binding.Binding, values []string) (float64, bool) {
	total := 0.0
	for _, value := range values {
		predicate := sipmsg.ParseAddress(value).Params
		features, stated, agrees := compare(predicate, b)
		if agrees && stated < features && predicate.Has("explicit") {
			agrees = false
		}
		if !agrees && predicate.Has("require") {
			return 0, false
		}
		if immune(b) {
			total++
		} else if agrees && features > 0 {
			total += float64(stated) / float64(features)
		}
	}
	return total, true
}
