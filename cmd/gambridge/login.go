package main

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/internal/app"
	"github.com/gambridge/gambridge/internal/certs"
	"github.com/gambridge/gambridge/internal/config"
	"github.com/gambridge/gambridge/internal/gamlimit"
	"github.com/gambridge/gambridge/internal/inspect"
	"github.com/gambridge/gambridge/wsdl"
)

type loginOptions struct {
	inspect.Service
	file                                    *configFlag
	endpoint, form, keyEnv, keyFile, caFile string
	parameters                              []string
}

func loginCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "login NAME", Short: "Trace one login, or try any login service as GAM would", Args: oneArgument,
		Long: `Trace one login through the configured backends, and show what GAM would get. The repository's own
rules, such as a block, are not applied. The name is trimmed and put in lower case, as GAM does.

With --url, call that service as GAM would, and report what GAM would reject or silently drop.
Add --config to use an endpoint's key and item names. It exits with 0 only for a clean status 1.`,
	}
	o, password, flags := loginOptions{file: addConfigFlag(command)}, addPasswordFlag(command), command.Flags()
	flags.StringVar(&o.endpoint, "endpoint", "", "the `PATH` or name of the endpoint to use (default: the first)")
	flags.StringArrayVar(&o.parameters, "param", nil, "a custom parameter, as `ID=VALUE`; may be repeated")
	flags.StringVar((*string)(&o.Version), "version", "2.0", "the contract's `VERSION`: 2.0 or 1.0")
	flags.StringVar(&o.URL, "url", "", "the `URL` of a login service to call")
	flags.StringVar(&o.form, "form", "soap", "with --url, the wire `FORM`: soap or json")
	flags.StringVar((*string)(&o.ItemNames), "item-names", "gam16", "with --url, the `NAMES` that GAM expects: gam16 or gam15")
	flags.StringVar(&o.keyEnv, "key-env", "", "with --url, the environment `VARIABLE` that holds the encryption key")
	flags.StringVar(&o.keyFile, "key-file", "", "with --url, the `FILE` that holds the encryption key")
	flags.StringVar(&o.caFile, "ca-file", "", "with --url, the certificate `FILE` of the service's CA")
	command.MarkFlagsMutuallyExclusive("key-env", "key-file")
	command.RunE = func(command *cobra.Command, args []string) error {
		login, err := o.login(args[0])
		if err != nil {
			return err
		}
		if login.Name != args[0] {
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
		return o.file.withApp(io.Discard, func(a *app.App) error { return o.trace(command, a, ask) })
	}
	return command
}

func (o *loginOptions) login(name string) (contract.Login, error) {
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
	fmt.Fprintf(out, "%-10s%s\n", step, oneLine(detail))
}

func (o *loginOptions) trace(command *cobra.Command, a *app.App, ask func() (contract.Login, error)) error {
	out := command.OutOrStdout()
	settings, err := a.Config.Endpoint(o.endpoint)
	if err != nil {
		return err
	}
	endpoint, err := a.Endpoint(settings)
	if err != nil {
		return err
	}
	login, err := ask()
	if err != nil {
		return err
	}
	authenticator := endpoint.Authenticator("command")
	if settings.Key != nil {
		authenticator = contract.Encrypting(authenticator, settings.Key)
	}
	printStep(out, "endpoint", settings.Name)
	result := contract.Answer(backends.WithTrace(command.Context(), func(step, detail string) { printStep(out, step, detail) }), authenticator, login)
	return o.printResult(out, result, nil)
}

func (o *loginOptions) callService(command *cobra.Command, ask func() (contract.Login, error)) error {
	out := command.OutOrStdout()
	if err := o.prepareService(command); err != nil {
		return err
	}
	login, err := ask()
	if err != nil {
		return err
	}
	report, err := o.Login(command.Context(), login)
	if hint := backends.NetworkHint(err); hint != "" {
		return fmt.Errorf("%w\nmend: %s", err, hint)
	} else if err != nil {
		return err
	}
	for _, finding := range report.Rejected {
		printStep(out, "REJECTED", finding)
	}
	if len(report.Rejected) > 0 {
		for _, finding := range report.Dropped {
			printStep(out, "DROPPED", finding)
		}
		printStep(out, "reply", report.Start)
		return errReported
	}
	if report.Result.Status == contract.StatusMisconfigured {
		report.Result.Cause = "a gambridge names the cause in its log; the usual one is the key (--key-env, --key-file or --config)"
	}
	return o.printResult(out, report.Result, report.Dropped)
}

func (o *loginOptions) prepareService(command *cobra.Command) (err error) {
	trust := &tls.Config{}
	if o.caFile != "" {
		authorities, err := config.ReadCAs(o.caFile)
		if err != nil {
			return err
		}
		trust.RootCAs = certs.Pool(authorities)
	}
	o.JSON, o.Transport = o.form == "json", &http.Transport{TLSClientConfig: trust, Proxy: http.ProxyFromEnvironment}
	if changed := command.Flags().Changed; changed("config") || changed("endpoint") {
		c, err := o.file.load()
		if err != nil {
			return err
		}
		endpoint, err := c.Endpoint(o.endpoint)
		if err != nil {
			return err
		}
		if o.Key = endpoint.Key; !changed("item-names") && endpoint.ItemNames != "" {
			o.ItemNames = endpoint.ItemNames
		}
	}
	digits := os.Getenv(o.keyEnv)
	if o.keyEnv != "" && digits == "" {
		return errors.New("--key-env: " + config.UnsetVariable(o.keyEnv))
	}
	if o.keyFile != "" {
		digits, err = config.ReadSecret(o.keyFile)
	}
	if err == nil && o.keyEnv+o.keyFile != "" {
		o.Key, err = contract.ParseKey(digits)
	}
	return err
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
