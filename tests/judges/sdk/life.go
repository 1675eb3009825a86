package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/agentnameservice/ans-sdk-go/ans"
	"github.com/agentnameservice/ans-sdk-go/models"
)

func newCSR(host string) (*ecdsa.PrivateKey, string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	request := &x509.CertificateRequest{DNSNames: []string{host}}
	der := must(x509.CreateCertificateRequest(rand.Reader, request, key))
	return key, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: der}))
}

func certificate(text string) *x509.Certificate {
	block, _ := pem.Decode([]byte(text))
	expect(block != nil, "no PEM in", text)
	return must(x509.ParseCertificate(block.Bytes))
}

func client(lane string, credential ans.Option) *ans.Client {
	return must(ans.NewClient(ans.WithBaseURL(address("ANS_BASE_URL")), credential,
		ans.WithAPIVersion(ans.APIVersion(lane))))
}

func expectRefusal(err error, status int, code string) {
	var refusal *models.ResponseError
	expect(errors.As(err, &refusal) && refusal.StatusCode == status && refusal.Code == code,
		"wanted", status, code, "but got", err)
}

func life(lane, host string) {
	keyID, secret, _ := strings.Cut(os.Getenv("ANS_API_KEY"), ":")
	owner := client(lane, ans.WithAPIKey(keyID, secret))
	stranger := client(lane, ans.WithBearerToken(os.Getenv("ANS_OTHER_API_KEY")))

	key, identityCSR := newCSR(host)
	_, serverCSR := newCSR(host)
	request := &models.AgentRegistrationRequest{
		AgentDisplayName: "Judge of " + host, AgentHost: host, Version: "1.2.3",
		IdentityCSRPEM: identityCSR, ServerCSRPEM: serverCSR,
		Endpoints: []models.AgentEndpoint{{
			AgentURL: "https://" + host + "/mcp", Protocol: "MCP", Transports: []string{"STREAMABLE-HTTP"},
			Functions: []models.AgentFunction{{ID: "echo", Name: "Echo"}},
		}},
	}
	pending := must(owner.RegisterAgent(ctx, request))
	id := pending.AgentID
	expect(pending.ANSName == "ans://v1.2.3."+host && len(pending.NextSteps) > 0, pending)
	must(owner.GetChallengeDetails(ctx, id))
	must(owner.VerifyACME(ctx, id))
	expect(must(owner.VerifyDNS(ctx, id)).Status == "ACTIVE", "not active after verify-dns")
	details := must(owner.GetAgentDetails(ctx, id))
	expect(details.AgentStatus.Status == "ACTIVE" && details.Endpoints[0].Functions[0].ID == "echo", details)

	_, err := owner.RegisterAgent(ctx, request)
	expectRefusal(err, http.StatusConflict, "NAME_TAKEN")
	_, err = stranger.GetAgentDetails(ctx, id)
	expectRefusal(err, http.StatusNotFound, "NOT_FOUND")
	_, err = stranger.RevokeAgent(ctx, id, models.RevocationReasonKeyCompromise, "")
	expectRefusal(err, http.StatusForbidden, "FORBIDDEN")

	found := must(stranger.SearchAgents(ctx, ans.WithSearchHost(host), ans.WithSearchName("judge"),
		ans.WithSearchProtocol(models.AgentProtocolMCP), ans.WithSearchVersion("1.2.3")))
	expect(found.TotalCount == 1 && found.Agents[0].ANSName == pending.ANSName, found)
	expect(must(stranger.ResolveAgent(ctx, host, "^1.0.0")).AnsName == pending.ANSName, "resolution")

	current := func() agent {
		return agent{id, host, key,
			certificate(must(owner.GetIdentityCertificates(ctx, id))[0].CertificatePEM),
			certificate(must(owner.GetServerCertificates(ctx, id))[0].CertificatePEM)}
	}
	accepts(current())

	key, identityCSR = newCSR(host)
	_, serverCSR = newCSR(host)
	for kind, submitted := range map[string]*models.CsrSubmissionResponse{
		"IDENTITY": must(owner.SubmitIdentityCSR(ctx, id, identityCSR)),
		"SERVER":   must(owner.SubmitServerCSR(ctx, id, serverCSR)),
	} {
		must(owner.VerifyACME(ctx, id))
		status := must(owner.GetCSRStatus(ctx, id, submitted.CsrID))
		expect(status.Type == kind && status.Status == "SIGNED", status)
	}
	renewed := current()
	accepts(renewed)

	revoked := must(owner.RevokeAgent(ctx, id, models.RevocationReasonKeyCompromise, "a test"))
	expect(revoked.Status == "REVOKED" && revoked.Reason == models.RevocationReasonKeyCompromise, revoked)
	refuses(renewed)
	_, err = stranger.ResolveAgent(ctx, host, "*")
	expectRefusal(err, http.StatusNotFound, "NOT_FOUND")

	events := slices.Compact(eventsOf(owner, id))
	expect(strings.Join(events, " ") == "AGENT_REGISTERED AGENT_RENEWED AGENT_REVOKED", events)
}

func eventsOf(api *ans.Client, id string) (types []string) {
	for cursor := ""; ; {
		page := must(api.GetAgentEvents(ctx, 2, os.Getenv("ANS_PROVIDER_ID"), cursor))
		for _, item := range page.Items {
			if item.AgentID == id {
				types = append(types, item.EventType)
			}
		}
		if page.LastLogID == nil {
			return types
		}
		cursor = *page.LastLogID
	}
}
