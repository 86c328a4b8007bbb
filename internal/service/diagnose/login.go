package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/inspect"
	"github.com/gambridge/gambridge/wsdl"
)

type loginOptions struct {
	inspect.Service
	file                                    *configFlag
	endpoint, form, keyEnv, keyFile, caFile string
	parameters                              []string
	authenticationType                      string
}

func loginCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "login NAME", Short: "Trace one login, or try any login service as GAM would", Args: oneArgument,
		Long: `Trace one login through the backends, and show what GAM would get. The name is trimmed and put in lower
case, as GAM does. If there is a repository, its rules are applied too, and each application's scopes.
Nothing is stored, and each backend gets the password once.

With --url, call that service as GAM would, and report what GAM would reject or silently drop.
Add --config to use an endpoint's key and item names. It exits with 0 only for a clean status 1.`,
	}
	o, password, flags := loginOptions{file: addConfigFlag(command)}, addPasswordFlag(command), command.Flags()
	flags.StringVar(&o.endpoint, "endpoint", "", "the `PATH` or name of the endpoint to use (default: the first)")
	flags.StringVar(&o.authenticationType, "type", "",
		"log in at the repository alone, through this authentication `TYPE`")
	flags.StringArrayVar(&o.parameters, "param", nil, "a custom parameter, as `ID=VALUE`; may be repeated")
	flags.StringVar((*string)(&o.Version), "version", "2.0", "the contract's `VERSION`: 2.0 or 1.0")
	flags.StringVar(&o.URL, "url", "", "the `URL` of a login service to call")
	flags.StringVar(&o.form, "form", "soap", "with --url, the wire `FORM`: soap or json")
	flags.StringVar((*string)(&o.ItemNames), "item-names", "gam16",
		"with --url, the `NAMES` that GAM expects: gam16 or gam15")
	flags.StringVar(&o.keyEnv, "key-env", "", "with --url, the environment `VARIABLE` that holds the encryption key")
	flags.StringVar(&o.keyFile, "key-file", "", "with --url, the `FILE` that holds the encryption key")
	flags.StringVar(&o.caFile, "ca-file", "", "with --url, the certificate `FILE` of the service's CA")
	command.MarkFlagsMutuallyExclusive("type", "endpoint")
	command.MarkFlagsMutuallyExclusive("type", "url")
	command.MarkFlagsMutuallyExclusive("key-env", "key-file")
	command.RunE = func(command *cobra.Command, args []string) error {
		login, err := o.login(args[0])
		if err != nil {
			return err
		}
		if login.Name != args[0] && o.authenticationType == "" {
			change := fmt.Sprintf("%q, trimmed and in lower case as GAM sends it", login.Name)
			printStep(command.OutOrStdout(), "login", change)
		}
		ask := func() (contract.Login, error) {
			login.Password, err = password.read(command, "Password of "+args[0])
			return login, err
		}
		if o.URL != "" {
			return o.callService(command, ask)
		}
		return o.trace(command, args[0], ask)
	}
	return command
}

func (o *loginOptions) login(name string) (contract.Login, error) {
	o.Version, _ = suggest.Choose(string(o.Version), []contract.Version{contract.Version2, contract.Version1})
	o.ItemNames, _ = suggest.Choose(string(o.ItemNames), []wsdl.ItemNames{wsdl.GAM16, wsdl.GAM15})
	o.form = strings.ToLower(o.form)
	login := contract.Login{Name: gamlimit.AsSent(name), Version: o.Version}
	switch {
	case o.Version != contract.Version2 && o.Version != contract.Version1:
		return login, errors.New("--version is 2.0 or 1.0")
	case o.ItemNames != wsdl.GAM16 && o.ItemNames != wsdl.GAM15:
		return login, errors.New("--item-names is gam16 or gam15")
	case o.URL != "" && !strings.HasPrefix(o.URL, "http://") && !strings.HasPrefix(o.URL, "https://"):
		return login, errors.New("--url starts with http:// or https://")
	case o.form != "soap" && o.form != "json":
		return login, errors.New("--form is soap or json")
	}
	for _, parameter := range o.parameters {
		id, value, found := strings.Cut(parameter, "=")
		if !found {
			return login, fmt.Errorf("--param takes ID=VALUE, not %q", parameter)
		}
		login.Parameters = append(login.Parameters, contract.Parameter{ID: id, Value: value})
	}
	return login, nil
}

func printStep(out io.Writer, step, detail string) {
	fmt.Fprintf(out, "%-9s %s\n", step, oneLine(detail))
}

// trace goes through an endpoint and then the repository's types, or with --type through that one alone.
func (o *loginOptions) trace(command *cobra.Command, typed string, ask func() (contract.Login, error)) error {
	out := command.OutOrStdout()
	c, err := o.file.load()
	if err != nil {
		return err
	}
	settings, err := c.Endpoint(o.endpoint)
	hasEndpoint := err == nil && o.authenticationType == ""
	if err != nil && (o.endpoint != "" || c.Repository == nil) {
		return err
	}
	if o.authenticationType != "" && c.Repository == nil {
		return errNoRepository
	}
	rehearsal, err := app.Rehearse(c, true)
	if err != nil {
		return err
	}
	defer rehearsal.Close()
	if err := rehearsal.Open(command.Context()); err != nil && hasEndpoint {
		printStep(out, "note", "the repository's rules are not tried: "+err.Error())
	} else if err != nil {
		return err
	}
	login, err := ask()
	if err != nil {
		return err
	}
	ctx := backends.WithTrace(command.Context(), func(step, detail string) { printStep(out, step, detail) })
	var result contract.Result
	if hasEndpoint {
		printStep(out, "endpoint", settings.Name)
		if result, err = askEndpoint(ctx, rehearsal, settings, login); err != nil {
			return err
		}
	}
	if login.Name = typed; result.Backend != "" {
		ctx = command.Context() // The backend is not asked again, so there is nothing more to trace.
	}
	isKnown, refusal := o.traceRepository(ctx, out, rehearsal, login)
	switch {
	case isKnown && len(c.Endpoints) == 0 && result.Status == contract.StatusUnknownUser: // A local user.
	case hasEndpoint:
		return cmp.Or(o.printResult(out, result, nil), refusal)
	case rehearsal.State == gamclient.DatabaseOutdated:
		return errReported
	case !isKnown:
		return fmt.Errorf("the repository has no local user %q; name another type with --type", typed)
	}
	return refusal
}

func askEndpoint(
	ctx context.Context, rehearsal *app.Rehearsal, settings config.Endpoint, login contract.Login,
) (contract.Result, error) {
	endpoint, err := rehearsal.Endpoint(settings)
	if err != nil {
		return contract.Result{}, err
	}
	authenticator := endpoint.Authenticator("command")
	if settings.Key != nil {
		authenticator = contract.Encrypting(authenticator, settings.Key)
	}
	return contract.Answer(ctx, authenticator, login), nil
}

func (o *loginOptions) traceRepository(
	ctx context.Context, out io.Writer, rehearsal *app.Rehearsal, login contract.Login,
) (isKnown bool, refusal error) {
	isKnown = rehearsal.FollowRepository(ctx, o.authenticationType, login, func(step backends.Step) {
		kind, name, _ := strings.Cut(step.Name, " ")
		if step.Err != nil {
			step.Detail, refusal = step.Err.Error(), errReported
		}
		if name != "" {
			step.Detail = name + ": " + step.Detail
		}
		printStep(out, strings.Replace(kind, "application", "client", 1), step.Detail)
	})
	return isKnown, refusal
}

func (o *loginOptions) printResult(out io.Writer, result contract.Result, dropped []string) error {
	verdict := fmt.Sprintf("%d %s", result.Status, result.Status)
	if result.Backend != "" {
		verdict += ", from " + result.Backend
	}
	printStep(out, "status", verdict)
	if result.Cause != "" {
		printStep(out, "cause", result.Cause)
	}
	for _, note := range result.Notes {
		printStep(out, "note", note)
	}
	for _, finding := range dropped {
		printStep(out, "DROPPED", finding)
	}
	var reply bytes.Buffer
	if err := json.Indent(&reply, custom.Reply(o.Version, result), "", "  "); err != nil {
		return err
	}
	fmt.Fprintf(out, "\nGAM gets:\n%s", &reply)
	if result.Status != contract.StatusOK || len(dropped) > 0 {
		return errReported
	}
	return nil
}
