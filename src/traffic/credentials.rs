//! What a Prometheus asks of its clients. No value here is ever printed: the type has no `Debug`.

use std::{fs, io, path::Path};

use http::HeaderValue;
use reqwest::{Certificate, ClientBuilder, Identity, RequestBuilder};

use super::access::trust_public_authorities;

/// The headers that name a tenant: Mimir's and Cortex's, and Thanos's.
const TENANT_HEADERS: [&str; 2] = ["X-Scope-OrgID", "THANOS-TENANT"];

const KEYS: [&str; 7] = ["token", "username", "password", "tenant", "ca.crt", "tls.crt", "tls.key"];

/// A bearer token or a user and password, a tenant, and certificates. Each may be absent.
#[derive(Clone, Default, PartialEq)]
pub struct Credentials {
    token: Option<String>,
    username: Option<String>,
    password: Option<String>,
    tenant: Option<String>,
    authority: Option<String>,
    identity: Option<String>,
}

/// Credentials that cannot be used. The first field says where they are.
#[derive(Debug, thiserror::Error)]
pub enum CredentialsError {
    #[error("cannot read {0}: {1}")]
    Unreadable(String, String),
    #[error("{0} has none of the keys {keys}", keys = KEYS.join(", "))]
    NoKeys(String),
    #[error("{0} cannot be used: {1}")]
    Invalid(String, &'static str),
}

impl Credentials {
    /// Reads a folder whose files are named like a Secret's keys.
    pub fn from_folder(folder: &Path) -> Result<Self, CredentialsError> {
        let origin = format!("the folder {}", folder.display());
        let unreadable = |error: io::Error| CredentialsError::Unreadable(origin.clone(), error.to_string());
        fs::read_dir(folder).map_err(unreadable)?;
        let present = KEYS.into_iter().filter(|key| folder.join(key).exists());
        let files: io::Result<Vec<_>> = present.map(|key| Ok((key, fs::read(folder.join(key))?))).collect();
        let files = files.map_err(unreadable)?;
        Self::from_keys(&origin, |key| files.iter().find(|(name, _)| *name == key).map(|(_, bytes)| bytes.clone()))
    }

    pub(super) fn from_keys(origin: &str, get: impl Fn(&str) -> Option<Vec<u8>>) -> Result<Self, CredentialsError> {
        // `echo` and editors end a file with a newline, which is no part of the value.
        let text =
            |key| get(key).map(|bytes| String::from_utf8_lossy(&bytes).trim_end_matches(['\r', '\n']).to_owned());
        let [token, username, password, tenant, authority, certificate, key] =
            KEYS.map(|key| text(key).filter(|value| !value.is_empty()));
        let half_identity = certificate.is_some() != key.is_some();
        let identity = certificate.zip(key).map(|(certificate, key)| format!("{certificate}\n{key}\n"));
        let credentials = Self { token, username, password, tenant, authority, identity };
        match credentials.fault().or(half_identity.then_some("tls.crt and tls.key go together")) {
            Some(fault) => Err(CredentialsError::Invalid(origin.to_owned(), fault)),
            None if credentials == Self::default() => Err(CredentialsError::NoKeys(origin.to_owned())),
            None => Ok(credentials),
        }
    }

    fn fault(&self) -> Option<&'static str> {
        if self.token.is_some() && self.username.is_some() {
            Some("it has both a token and a username; keep one")
        } else if self.password.is_some() && self.username.is_none() {
            Some("it has a password and no username")
        } else if [&self.token, &self.tenant].into_iter().flatten().any(|value| HeaderValue::from_str(value).is_err()) {
            Some("its token or tenant has a line break or another control character in it")
        } else if self.authority.is_some() && self.authorities().is_empty() {
            Some("ca.crt is not a certificate in PEM")
        } else if self.identity.is_some() && self.client_identity().is_none() {
            Some("tls.crt and tls.key are not a certificate and a key in PEM")
        } else {
            None
        }
    }

    fn authorities(&self) -> Vec<Certificate> {
        self.authority.as_ref().and_then(|pem| Certificate::from_pem_bundle(pem.as_bytes()).ok()).unwrap_or_default()
    }

    fn client_identity(&self) -> Option<Identity> {
        Identity::from_pem(self.identity.as_ref()?.as_bytes()).ok()
    }

    /// Whether they fill the `Authorization` header.
    pub(super) fn authorizes(&self) -> bool {
        self.token.is_some() || self.username.is_some()
    }

    /// Sets a client's certificates. The public authorities are loaded only where they are needed.
    pub(super) fn secure(&self, client: ClientBuilder, uses_tls: bool) -> ClientBuilder {
        let is_public = uses_tls && self.authority.is_none();
        let client =
            if is_public { trust_public_authorities(client) } else { client.tls_certs_only(self.authorities()) };
        self.client_identity().into_iter().fold(client, ClientBuilder::identity)
    }

    /// Adds the headers to a request.
    pub(super) fn sign(&self, mut request: RequestBuilder) -> RequestBuilder {
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        if let Some(username) = &self.username {
            request = request.basic_auth(username, self.password.as_ref());
        }
        if let Some(tenant) = &self.tenant {
            request = TENANT_HEADERS.into_iter().fold(request, |request, header| request.header(header, tenant));
        }
        request
    }

    /// Blanks our values in text from a server, which may echo what it was sent.
    pub(super) fn redact(&self, text: &str) -> String {
        let values = [&self.token, &self.password, &self.username, &self.tenant].into_iter().flatten();
        let text = values.fold(text.to_owned(), |text, value| text.replace(value, "[redacted]"));
        // A password may also come back as it was sent, in base64.
        match text.find("Basic ").filter(|_| self.username.is_some()) {
            Some(start) => format!("{}[redacted]", &text[..start]),
            None => text,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from(keys: &[(&str, &str)]) -> Result<Credentials, String> {
        let get = |key: &str| keys.iter().find(|(name, _)| *name == key).map(|(_, value)| value.as_bytes().to_vec());
        Credentials::from_keys("the Secret s", get).map_err(|error| error.to_string())
    }

    #[test]
    fn a_fault_names_the_key_and_never_its_value() {
        for (keys, expected) in [
            (&[("bearer", "hunter2")][..], "has none of the keys token, username"),
            (&[("token", "hunter2"), ("username", "u")], "both a token and a username"),
            (&[("password", "hunter2")], "no username"),
            (&[("tenant", "hunter2\r\nX-Other: 1")], "line break"),
            (&[("ca.crt", "hunter2")], "ca.crt is not"),
            (&[("tls.key", "hunter2")], "go together"),
            (&[("tls.crt", "hunter2"), ("tls.key", "hunter2")], "not a certificate and a key"),
        ] {
            let error = from(keys).err().unwrap();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
    }

    #[test]
    fn what_a_server_echoes_is_redacted() {
        let credentials = from(&[("username", "ann"), ("password", "hunter2\n")]).ok().unwrap();
        assert_eq!(credentials.redact("bad hunter2 in Basic YW5uOmh1bnRlcjI="), "bad [redacted] in [redacted]");
    }
}
