package diagnose

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/diagnose/inspect"
)

// Login is one real login, whose steps are printed to Out. Its methods return [ErrReported] unless the login
// succeeds cleanly.
type Login struct {
	// Request is what GAM would send, without the password. TypedName is the name before GAM has changed it.
	Request   contract.Login
	TypedName string
	// Endpoint names the endpoint to use. Type names an authentication type to use instead. Both may be empty.
	Endpoint, Type string
	// AskPassword is called only once the configuration is known to work.
	AskPassword func() (string, error)
	Out         io.Writer
}

// Print writes one step of the login.
func (l Login) Print(step, detail string) { fmt.Fprintf(l.Out, "%-9s %s\n", step, OneLine(detail)) }

// Trace logs in through an endpoint and then through the repository's types, or through Type alone.
func (l Login) Trace(ctx context.Context, c *config.Config) error {
	endpoint, err := c.Endpoint(l.Endpoint)
	hasEndpoint := err == nil && l.Type == ""
	if err != nil && (l.Endpoint != "" || c.Repository == nil) {
		return err
	}
	if l.Type != "" && c.Repository == nil {
		return config.ErrNoRepository
	}
	r, err := Rehearse(c, true)
	if err != nil {
		return err
	}
	defer r.Close()
	if err := r.openRepository(ctx); err != nil && hasEndpoint {
		l.Print("note", "the repository's rules are not tried: "+err.Error())
	} else if err != nil {
		return err
	}
	if l.Request.Password, err = l.AskPassword(); err != nil {
		return err
	}
	var result contract.Result
	if hasEndpoint {
		l.Print("endpoint", endpoint.Name)
		if result, err = r.askEndpoint(backends.WithTrace(ctx, l.Print), endpoint, l.Request); err != nil {
			return err
		}
	}
	if result.Backend == "" { // A backend that has answered is not asked again, so it has nothing more to trace.
		ctx = backends.WithTrace(ctx, l.Print)
	}
	isKnown, refusal := l.printRepository(ctx, r)
	switch {
	case isKnown && len(c.Endpoints) == 0 && result.Status == contract.StatusUnknownUser: // A local user.
	case hasEndpoint:
		return cmp.Or(l.printResult(result, nil), refusal)
	case !isKnown:
		return fmt.Errorf("the repository has no local user %q; name another type with --type", l.TypedName)
	}
	return refusal
}

func (r *Rehearsal) askEndpoint(
	ctx context.Context, settings config.Endpoint, login contract.Login,
) (contract.Result, error) {
	endpoint, err := r.Endpoint(settings)
	if err != nil {
		return contract.Result{}, err
	}
	authenticator := endpoint.Authenticator("command")
	if settings.Key != nil {
		authenticator = contract.Encrypting(authenticator, settings.Key)
	}
	return contract.Answer(ctx, authenticator, login), nil
}

// printRepository prints what the repository does with the name as it was typed.
func (l Login) printRepository(ctx context.Context, r *Rehearsal) (isKnown bool, refusal error) {
	l.Request.Name = l.TypedName
	isKnown = r.traceRepository(ctx, l.Type, l.Request, func(step backends.Step) {
		kind, name, _ := strings.Cut(step.Name, " ")
		if step.Err != nil {
			step.Detail, refusal = step.Err.Error(), ErrReported
		}
		if name != "" {
			step.Detail = name + ": " + step.Detail
		}
		l.Print(strings.Replace(kind, "application", "client", 1), step.Detail)
	})
	return isKnown, refusal
}

// Call logs in at any login service as GAM would, and prints what GAM would reject or silently drop.
func (l Login) Call(ctx context.Context, service inspect.Service) (err error) {
	if l.Request.Password, err = l.AskPassword(); err != nil {
		return err
	}
	report, err := service.Login(ctx, l.Request)
	if hint := backends.NetworkHint(err); hint != "" {
		hint = strings.NewReplacer("as the CA file", "with --ca-file", " or in tls_server_name", "").Replace(hint)
		return fmt.Errorf("%w\nfix: %s", err, hint)
	} else if err != nil {
		return err
	}
	if len(report.Rejected) > 0 {
		l.printEach("REJECTED", report.Rejected)
		l.printEach("DROPPED", report.Dropped)
		l.Print("reply", report.Start)
		return ErrReported
	}
	if report.Result.Status == contract.StatusMisconfigured {
		report.Result.Cause = "a gambridge names the cause in its log; the usual one is the key (--key-env, " +
			"--key-file or --config)"
	}
	return l.printResult(report.Result, report.Dropped)
}

func (l Login) printEach(step string, details []string) {
	for _, detail := range details {
		l.Print(step, detail)
	}
}

func (l Login) printResult(result contract.Result, dropped []string) error {
	verdict := fmt.Sprintf("%d %s", result.Status, result.Status)
	if result.Backend != "" {
		verdict += ", from " + result.Backend
	}
	l.Print("status", verdict)
	if result.Cause != "" {
		l.Print("cause", result.Cause)
	}
	l.printEach("note", result.Notes)
	l.printEach("DROPPED", dropped)
	var reply bytes.Buffer
	if err := json.Indent(&reply, custom.Reply(l.Request.Version, result), "", "  "); err != nil {
		return err
	}
	fmt.Fprintf(l.Out, "\nGAM gets:\n%s", &reply)
	if result.Status != contract.StatusOK || len(dropped) > 0 {
		return ErrReported
	}
	return nil
}
