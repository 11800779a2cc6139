//! What a cloud's error replies mean.

use std::time::Duration;

use bytes::Bytes;
use http::Response;

use super::{header, xml};
use crate::base::outbound::describe;
use crate::store::StoreError;

/// A failed attempt.
pub(super) struct FailedTry {
    pub(super) error: StoreError,
    pub(super) kind: Kind,
    pub(super) retry_after: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Another attempt would end the same way.
    Final,
    /// The store works, and asks for fewer requests.
    Throttled,
    /// The store did nothing, and may do better next time.
    Busy,
    Unreachable,
    /// The store may have done what was asked.
    Broken,
    /// As `Broken`, after a long wait.
    Silent,
}

impl From<StoreError> for FailedTry {
    fn from(error: StoreError) -> Self {
        Self::new(error, Kind::Final)
    }
}

impl FailedTry {
    fn new(error: StoreError, kind: Kind) -> Self {
        Self { error, kind, retry_after: None }
    }

    pub(super) fn silent() -> Self {
        Self::new(StoreError::Unavailable("it did not answer in time".into()), Kind::Silent)
    }

    pub(super) fn of_connection(error: reqwest::Error) -> Self {
        let kind = match (error.is_timeout(), error.is_connect()) {
            (true, _) => Kind::Silent,
            (_, true) => Kind::Unreachable,
            _ => Kind::Broken,
        };
        Self::new(StoreError::Unavailable(describe(&error.without_url())), kind)
    }

    pub(super) fn of_provider(error: StoreError) -> Self {
        let kind = if matches!(error, StoreError::Unavailable(_)) { Kind::Broken } else { Kind::Final };
        Self::new(error, kind)
    }

    pub(super) fn of_reply(reply: &Response<Bytes>) -> Self {
        let complaint = Complaint::read(reply);
        let (error, kind) = complaint.meaning(reply.body().is_empty());
        let retry_after = header(reply, "retry-after").and_then(|seconds| seconds.parse().ok());
        Self { error, kind, retry_after: retry_after.map(Duration::from_secs) }
    }
}

/// What an error reply says.
struct Complaint {
    status: u16,
    code: String,
    message: String,
    region: String,
}

impl Complaint {
    /// Stores answer in XML, Azure also in a header, and the services that give tokens in JSON.
    fn read(reply: &Response<Bytes>) -> Self {
        let names = ["Code", "Message", "Region", "AuthenticationErrorDetail"];
        let [code, message, region, detail] = xml::fields(reply.body(), "Error", names).unwrap_or_default();
        let json: serde_json::Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        let first = |texts: [Option<&str>; 3]| {
            let text = texts.into_iter().flatten().find(|text| !text.is_empty()).unwrap_or_default();
            text.lines().next().unwrap_or_default().chars().take(200).collect::<String>()
        };
        let region = first([header(reply, "x-amz-bucket-region"), Some(&region), None]);
        Self {
            status: reply.status().as_u16(),
            code: first([Some(&code), header(reply, "x-ms-error-code"), json["error"].as_str()]),
            message: first([Some(&detail), Some(&message), json["error_description"].as_str()]),
            region: region.chars().take_while(|c| c.is_ascii_alphanumeric() || *c == '-').take(40).collect(),
        }
    }

    fn meaning(&self, is_bare: bool) -> (StoreError, Kind) {
        let cause = format!("{} {} {}", self.status, self.code, self.message).trim_end().to_owned();
        if let Some(advice) = self.advice() {
            return (StoreError::Misconfigured { advice, cause }, Kind::Final);
        }
        let refusal = match (self.status, self.code.as_str()) {
            (429 | 498, _) | (_, "SlowDown" | "ServerBusy" | "TooManyRequests" | "RequestLimitExceeded") => {
                let reason = format!("the store asks for fewer requests ({}); try again later", self.status);
                return (StoreError::Interrupted(reason), Kind::Throttled);
            }
            // The first four say that the body was garbled on its way.
            (_, "BadDigest" | "Md5Mismatch" | "Crc64Mismatch" | "XAmzContentSHA256Mismatch")
            | (_, "ConditionalRequestConflict" | "OperationAborted" | "PendingCopyOperation")
            | (503, _) => return (StoreError::Unavailable(cause), Kind::Busy),
            (404, "NoSuchKey" | "BlobNotFound" | "NoSuchUpload" | "CannotVerifyCopySource") => {
                StoreError::Missing
            }
            // Some proxy's error page is not a missing file.
            (404, "") if is_bare => StoreError::Missing,
            (_, "InvalidObjectState" | "BlobArchived" | "BlobBeingRehydrated") => StoreError::archived(),
            (_, "SnapshotsPresent") => StoreError::InTheWay(
                "the file has snapshots in Azure, which fedav does not delete; the operator can remove them".into(),
            ),
            (_, "InvalidBlobOrBlock") => StoreError::InTheWay(
                "another tool has left uncommitted blocks under this name in Azure; store an empty file here first"
                    .into(),
            ),
            (_, "LeaseIdMissing") => StoreError::Locked,
            (_, "BlobImmutableDueToPolicy" | "BlobImmutableDueToLegalHold" | "RetentionPolicyNotMet") => {
                StoreError::Closed("the store retains this file, and lets nobody change it yet".into())
            }
            (304 | 412, _) | (409, "BlobAlreadyExists") => StoreError::Changed,
            (416, _) => StoreError::PastEnd,
            (507, _) | (_, "QuotaExceeded" | "EntityTooLarge") => StoreError::Full(cause),
            (501, _) | (400, "NotImplemented" | "InvalidArgument" | "InvalidRequest" | "MalformedXML") => {
                StoreError::NotUnderstood(cause)
            }
            (200 | 408 | 500.., _) | (_, "RequestTimeout") => {
                return (StoreError::Unavailable(cause), Kind::Broken);
            }
            // Another upload to the same blob was committed first, which discards this one's blocks.
            (_, "InvalidBlockList" | "InvalidPart") => StoreError::UploadLost,
            (300..=399 | 401 | 404, _) => StoreError::Unavailable(cause),
            (403, _) => StoreError::Denied(cause),
            _ => StoreError::Rejected(cause),
        };
        (refusal, Kind::Final)
    }

    /// What the operator must change, if the mount's settings are at fault.
    fn advice(&self) -> Option<String> {
        let says = |words| self.message.contains(words);
        let advice = match (self.status, self.code.as_str()) {
            (301 | 307, _) | (_, "AuthorizationHeaderMalformed") if !self.region.is_empty() => {
                return Some(format!(
                    "the bucket is in another region; set options.region = {:?}",
                    self.region
                ));
            }
            (_, "PermanentRedirect" | "IllegalLocationConstraintException" | "InvalidRegion") => {
                "the bucket is in another region; correct options.region or options.endpoint"
            }
            (_, "NoSuchBucket" | "ContainerNotFound") => {
                "the store has no such bucket; correct the mount's url"
            }
            (_, code)
                if says("kms-keyid") || matches!(code, "KMS.NotFoundException" | "KMS.DisabledException") =>
            {
                "the store cannot use the KMS key; correct options.sse_kms_key_id, or enable the file's own key"
            }
            (_, "InvalidAccessKeyId") => "the store does not know the key; correct options.access_key_id",
            (_, "SignatureDoesNotMatch") => "the secret key is wrong; correct options.secret_access_key",
            (_, "ExpiredToken" | "InvalidToken") => {
                "the session token is wrong or has expired; renew options.token"
            }
            (_, "RequestTimeTooSkewed") => "the clock differs from the store's; set this machine's time",
            (_, "AuthenticationFailed" | "AuthorizationFailure" | "InvalidAuthenticationInfo") => {
                "Azure does not let fedav in; check options.account_key, the expiry of options.sas_token, \
                 and the account's firewall"
            }
            (_, "invalid_client") if says("AADSTS7000222") => {
                "the application's secret has expired; make a new one for options.client_secret"
            }
            (_, "invalid_client" | "unauthorized_client") => {
                "the application is not accepted; correct options.client_id and options.client_secret"
            }
            (_, "invalid_grant" | "AuthenticationRequired") => {
                "the key is wrong or was withdrawn; renew options.service_account"
            }
            (_, "UserProjectMissing" | "UserProjectInvalid") => {
                "the bucket bills whoever uses it; name your project in cloud.billing_project"
            }
            (400, "InvalidArgument") if says("Part number") => {
                "the store takes fewer parts than fedav may send; set cloud.max_parts, on Swift to 1000"
            }
            (400, "InvalidPart") if says("same length") => {
                "the store wants all parts to have one size; set cloud.equal_parts = true"
            }
            _ => return None,
        };
        Some(advice.into())
    }
}

/// Finds the transport's verdict inside object_store's error. Without one, it could make no credentials.
impl From<object_store::Error> for StoreError {
    fn from(error: object_store::Error) -> Self {
        let first: &(dyn std::error::Error + 'static) = &error;
        let mut causes = std::iter::successors(Some(first), |error| error.source());
        match causes.find_map(|cause| cause.downcast_ref()) {
            // Of a token, that says nothing about the file.
            None | Some(Self::Missing) => Self::Unavailable(error.to_string()),
            Some(verdict) => Self::clone(verdict),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(status: u16, body: String) -> FailedTry {
        FailedTry::of_reply(&Response::builder().status(status).body(body.into()).unwrap())
    }

    fn verdict(status: u16, code: &str) -> StoreError {
        failure(status, format!("<?xml version='1.0'?><Error><Code>{code}</Code></Error>")).error
    }

    #[test]
    fn only_a_missing_key_is_a_missing_file() {
        assert!(matches!(verdict(404, "NoSuchKey"), StoreError::Missing));
        assert!(verdict(404, "NoSuchBucket").is_transient());
        assert!(failure(404, "<html>no route</html>".into()).error.is_transient());
    }

    #[test]
    fn wrong_keys_are_not_the_users_fault() {
        assert!(verdict(403, "SignatureDoesNotMatch").is_transient());
        assert!(matches!(verdict(403, "AccessDenied"), StoreError::Denied(_)));
        assert!(matches!(verdict(403, "QuotaExceeded"), StoreError::Full(_)));
    }
}
