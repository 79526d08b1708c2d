// Package browser drives headless Chromium, for the tests of the status page.
package browser

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"gatewayd/test/harness"
)

// Tab is a page in the browser.
type Tab struct {
	T   *testing.T
	Ctx context.Context
}

// Start starts a browser that ends with the test.
func Start(t *testing.T) Tab {
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(harness.Need(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")) // the page must need no internet
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, expire := context.WithTimeout(context.WithoutCancel(t.Context()), 5*time.Minute)
	t.Cleanup(expire)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := Tab{T: t, Ctx: ctx}
	b.Do(chromedp.EmulateViewport(1280, 800))
	return b
}

// Do runs steps that must work.
func (b Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.T.Helper()
	harness.Must(b.T, chromedp.Do(b.Ctx, steps...))
}

// Script runs JavaScript, and returns its outcome as a string.
func (b Tab) Script(expression string) (string, error) {
	return chromedp.Run(b.Ctx, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
}

// Expect waits until a JavaScript expression, as a string, contains each text.
func (b Tab) Expect(expression string, texts ...string) {
	b.T.Helper()
	var got string
	var err error
	if !harness.Within(harness.LongestWait, func() bool {
		got, err = b.Script(expression)
		return err == nil && !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(got, text) })
	}) {
		b.T.Fatalf("%s is %q (%v), want %q", expression, got, err, texts)
	}
}

// Sees waits until an element is visible with each text.
func (b Tab) Sees(selector string, texts ...string) {
	b.T.Helper()
	b.Expect(fmt.Sprintf(`(e => e.checkVisibility() ? "visible: " + (e.innerText ?? e.textContent) : "")(document.querySelector(%q))`, selector),
		slices.Concat(texts, []string{"visible: "})...)
}

// Lacks waits until no element that fits a selector is visible.
func (b Tab) Lacks(selector string) {
	b.T.Helper()
	b.Expect(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility())`, selector), "false")
}

// Click waits until an element is visible, and clicks it with the mouse.
func (b Tab) Click(selector string) {
	b.T.Helper()
	b.Sees(selector)
	b.Do(chromedp.Click(selector))
}
