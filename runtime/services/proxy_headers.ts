/** A web server believes some headers when they come from its own machine, so a peer must not be able to set them. */

const BELIEVED = new RegExp(`^(${
  [
    // We set these, or they frame the request. CGI turns `proxy` into $HTTP_PROXY.
    "x-hashname(-.*)?|host|connection|transfer-encoding|(x-)?proxy(user)?(-.*)?",

    // Where the request came from.
    "(x-)?forward(ed)?(-.*)?|(.*-)?(client|real|connecting|originating|source|socket|user)-?(ip(v[46])?|addr(ess)?)",
    "(x-)?(cf|cloudfront|fastly|fly|akamai)-.*|x-(envoy|appengine|azure|arr|vercel)-.*",

    // What it asked for, and how.
    "x-(original|rewrite)-.*|x-(http-)?host(-override)?|x-(url-)?scheme|x-script-name|script-name|path-info",
    "(x-)?https|front-end-https|x-sendfile-type|x-accel-.*|x-middleware-.*",

    // Who has logged in at the proxy.
    "(x-)?remote-.*|(x-)?auth-(user(name)?|email|groups|roles|subject|type)|x-(user(name)?|email|groups|roles)",
    "x-(auth-request|authenticated|authentik|webauth|consumer|credential|pomerium|vouch|token-user)-.*",
    "x-goog-(authenticated|iap)-.*|x-amzn-(oidc|mtls)-.*|x-ms-(client-principal|token).*",
    "(tailscale|oidc|mellon|shib|ngrok-auth)-.*|sm-user",

    // The certificate that it was shown.
    "(x-)?(ssl|tls)-.*|(x-)?client-(cert|dn|verify).*",
  ].join("|")
})$`);

/** CGI, PHP and many frameworks read `_`, `.` or any other mark in a name as `-`. */
export function isProxyHeader(name: string): boolean {
  const folded = name.toLowerCase().replace(/[^a-z\d]+/g, "-").replace(/^-|-$/g, "");

  // Under its true name the length has been checked against the content.
  return BELIEVED.test(folded) || (folded === "content-length" && name.toLowerCase() !== folded);
}
