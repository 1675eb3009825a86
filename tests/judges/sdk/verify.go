package main

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"

	"github.com/agentnameservice/ans-sdk-go/ans"
	"github.com/agentnameservice/ans-sdk-go/models"
	"github.com/agentnameservice/ans-sdk-go/pop"
	"github.com/agentnameservice/ans-sdk-go/verify"
	"github.com/agentnameservice/ans-sdk-go/verify/scitt"
)

// The testnet's official_log_url. The SDK wants port 443, where nothing of ours listens.
const logURL = "https://127.0.0.1"

type agent struct {
	id, host         string
	key              crypto.PrivateKey
	identity, server *x509.Certificate
}

// Connects to `target`, whatever address it is asked for.
func dialer(target string) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, target)
	}
}

func https() *http.Client {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(os.Getenv("ANS_WEBPKI_ROOTS"))))
	return &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		DialContext:     dialer(must(url.Parse(address("ANS_PUBLIC_HTTPS_URL"))).Host),
	}}
}

func logClients() (*ans.TransparencyClient, *scitt.HTTPClient, *scitt.KeyStore) {
	badges := must(ans.NewTransparencyClient(ans.WithBaseURL(logURL), ans.WithHTTPClient(https())))
	receipts := must(scitt.NewHTTPClient(logURL, scitt.WithHTTPClient(https())))
	return badges, receipts, must(scitt.NewKeyStore(must(receipts.FetchRootKeys(ctx))))
}

func verifier(keys *scitt.KeyStore) *verify.AnsVerifier {
	dns := os.Getenv("ANS_DNS")
	expect(strings.HasPrefix(dns, "127.0.0.1:"), "ANS_DNS is not on loopback")
	resolver := &net.Resolver{PreferGo: true, Dial: dialer(dns)}
	return verify.NewAnsVerifier(
		verify.WithDNSResolver(verify.NewStandardDNSResolver().WithResolver(resolver)),
		verify.WithDANEResolver(verify.NewStandardDANEResolver(verify.WithDANEServer(dns))),
		verify.WithTlogClient(verify.NewHTTPTransparencyLogClient().WithHTTPClient(https())),
		verify.WithTrustedRADomains([]string{"127.0.0.1"}),
		verify.WithLogger(slog.New(slog.DiscardHandler)),
		verify.WithScittKeyLookup(keys))
}

func accepts(a agent) {
	badges, receipts, keys := logClients()
	badge := must(badges.GetAgentTransparencyLog(ctx, a.id))
	expect(badge.Status == "ACTIVE" || badge.Status == "WARNING", badge.Status)
	expect(badge.GetV1Payload().Producer.Event.Agent.Host == a.host, badge.Payload)
	audit := must(badges.GetAgentTransparencyLogAudit(ctx, a.id, &models.AgentAuditParams{Limit: 1}))
	expect(len(audit.Records) == 1 && audit.Records[0].Signature == badge.Signature, audit)
	for _, version := range []string{"V0", "V1", "V2"} {
		expect((*must(badges.GetLogSchema(ctx, version)))["type"] == "object", version)
	}

	headers := &scitt.Headers{
		Receipt:     must(receipts.FetchReceipt(ctx, a.id)),
		StatusToken: must(receipts.FetchStatusToken(ctx, a.id)),
	}
	checkpoint := must(scitt.VerifyCheckpoint(must(receipts.FetchCheckpoint(ctx)), keys))
	err := checkpoint.Covers(must(scitt.VerifyReceipt(headers.Receipt, keys)))
	expect(err == nil, err)
	head := must(badges.GetCheckpoint(ctx))
	expect(head.RootHash == base64.StdEncoding.EncodeToString(checkpoint.RootHash[:]), head)
	expect(head.Signatures[0].Valid, head)
	history := must(badges.GetCheckpointHistory(ctx, &models.CheckpointHistoryParams{Limit: 1}))
	expect(history.Checkpoints[0].RootHash == head.RootHash && *history.Pagination.NextOffset == 1, history)

	v := verifier(keys)
	identity, server := verify.CertIdentityFromX509(a.identity), verify.CertIdentityFromX509(a.server)
	for way, outcome := range map[string]*verify.VerificationOutcome{
		"server by badge": v.VerifyServer(ctx, a.host, server),
		"client by badge": v.VerifyClient(ctx, identity),
		"server by SCITT": v.VerifyServerWithScitt(ctx, a.host, server, headers),
		"client by SCITT": v.VerifyClientWithScitt(ctx, identity, headers),
	} {
		expect(outcome.IsSuccess(), way, outcome.ToError())
	}
	expect(!v.VerifyServer(ctx, a.host, identity).IsSuccess(), "an identity passed for a server")
	expect(!v.VerifyServerWithScitt(ctx, a.host, identity, headers).IsSuccess(), "the same by SCITT")
	provesPossession(a, headers, keys)
}

func provesPossession(a agent, headers *scitt.Headers, keys *scitt.KeyStore) {
	replays := pop.NewMemoryReplayCache(ctx, 16)
	defer replays.Close()
	var caller string
	callee := pop.Middleware(keys, replays, pop.WithTrustedHosts("callee.test"),
		pop.WithExternalURL(func(r *http.Request) string { return r.URL.String() }))(
		http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if identity, ok := pop.CallerFromContext(r.Context()); ok {
				caller = identity.AgentID
			}
		}))
	key, ok := a.key.(*ecdsa.PrivateKey)
	expect(ok, "pop needs an ECDSA key")
	request := httptest.NewRequest(http.MethodGet, "https://callee.test/task", nil)
	err := pop.AttachIdentity(request, must(pop.NewSigner(key, a.identity.Raw)),
		scitt.GenerateHeaders(headers.Receipt, headers.StatusToken))
	expect(err == nil, err)
	answer := httptest.NewRecorder()
	callee.ServeHTTP(answer, request)
	expect(caller == a.id, "pop refused the caller:", answer.Code, answer.Body)
}

func refuses(a agent) {
	badges, receipts, keys := logClients()
	expect(must(badges.GetAgentTransparencyLog(ctx, a.id)).Status == "REVOKED", "the badge is not revoked")
	_, err := receipts.FetchStatusToken(ctx, a.id)
	var gone *scitt.TransportError
	expect(errors.As(err, &gone) && gone.StatusCode == http.StatusGone, "the status token:", err)
	v := verifier(keys)
	expect(!v.VerifyServer(ctx, a.host, verify.CertIdentityFromX509(a.server)).IsSuccess(), "the server passed")
	expect(!v.VerifyClient(ctx, verify.CertIdentityFromX509(a.identity)).IsSuccess(), "the client passed")
}
