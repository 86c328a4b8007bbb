package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/service/config"
)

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
		hint = strings.NewReplacer("as the CA file", "with --ca-file", " or in tls_server_name", "").Replace(hint)
		return fmt.Errorf("%w\nfix: %s", err, hint)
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
		report.Result.Cause = "a gambridge names the cause in its log; the usual one is the key (--key-env, " +
			"--key-file or --config)"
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
