package backends

import (
	"context"
	"fmt"
	"strings"
)

// Step is one thing that a source tried while checking its settings.
type Step struct {
	Name string
	// Detail says what was found.
	Detail string
	// Unwise marks a step that worked, but whose Detail should be read.
	Unwise bool
	// Err is nil if the step worked. Otherwise Hint says how to fix it.
	Err  error
	Hint string
}

// PoolStats counts the connections of one pool.
type PoolStats struct {
	Name             string
	InUse, Idle, Max int
}

type traceKey struct{}

// WithTrace returns a context in which sources report each step of a login. No step holds a password or a hash.
func WithTrace(ctx context.Context, report func(step, detail string)) context.Context {
	return context.WithValue(ctx, traceKey{}, report)
}

// Tracing reports whether [Trace] has a listener, for details that are costly to build.
func Tracing(ctx context.Context) bool { return ctx.Value(traceKey{}) != nil }

// Trace reports a step to the listener of [WithTrace], if there is one.
func Trace(ctx context.Context, step, format string, args ...any) {
	if report, ok := ctx.Value(traceKey{}).(func(step, detail string)); ok {
		report(step, fmt.Sprintf(format, args...))
	}
}

// TraceGroups reports each group with the roles that it gives.
func (m Mapping) TraceGroups(ctx context.Context, groups []Group) {
	if !Tracing(ctx) {
		return
	}
	for _, group := range groups {
		one := builder{mapping: m, record: Record{Groups: []Group{group}}}
		name := group.Name
		if group.DN != "" {
			name += " (" + group.DN + ")"
		}
		if roles := one.roles(newMembership(one.record.Groups)); len(roles) > 0 {
			Trace(ctx, "group", "%s gives the role %s", name, strings.Join(roles, ", "))
		} else {
			Trace(ctx, "group", "%s gives no role", name)
		}
	}
}
