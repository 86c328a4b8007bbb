package source

import "github.com/gambridge/gambridge/contract"

// Handle lets our own packages reach the backends of a public type, which embeds the Handle. Handle has no exported
// method, so the public package promises nothing by embedding it.
type Handle struct{ backends *Chain }

// NewHandle returns the handle of some backends.
func NewHandle(backends Chain) Handle { return Handle{&backends} }

func (h Handle) handle() Handle { return h }

func (h *Handle) set(backends Chain) { *h = NewHandle(backends) }

// Of returns the backends of a value that embeds a [Handle].
func Of(public interface{ handle() Handle }) Chain {
	if backends := public.handle().backends; backends != nil {
		return *backends
	}
	return nil
}

// Set gives backends to a value that embeds a [Handle].
func Set(public interface{ set(Chain) }, backends Chain) { public.set(backends) }

// ChainOf returns the backends that an authenticator asks, or nil if the authenticator is not a chain.
func ChainOf(authenticator contract.Authenticator) Chain {
	if public, isChain := authenticator.(interface{ handle() Handle }); isChain {
		return Of(public)
	}
	return nil
}
