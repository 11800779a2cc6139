//! The IdP Discovery Protocol, for other services: an address or a name in, the home IdP out.

use http::request::Parts;
use url::Url;

use super::pages::{self, Question};
use super::{Portal, cookies, languages};
use crate::base::address::{Address, Domain};
use crate::federation::{Home, LoginError};
use crate::saml::service::Service;
use crate::web::{self, Body, Refusal, Response, Result, form_field, query_field};

const SINGLE: &str = "urn:oasis:names:tc:SAML:2.0:profiles:SSO:idp-discovery-protocol:single";
const MAX_FORM_BYTES: usize = 8 << 10;

/// The user's `address` or `idp` may come in the form or in the query.
pub(super) async fn answer(portal: &Portal, head: &Parts, body: Body) -> Result<Response> {
    let form = web::read_body(body, MAX_FORM_BYTES).await?;
    let field =
        |name| form_field(&form, name).or_else(|_| query_field(head, name)).ok().filter(|it| !it.is_empty());
    if field("policy").is_some_and(|policy| policy != SINGLE) {
        return Err(Refusal::bad_request("this discovery service returns a single identity provider"));
    }
    let (federation, entity_id) = (&portal.federation, query_field(head, "entityID")?);
    let service = federation.service(&entity_id).await.map_err(|error| match error {
        LoginError::Refused(objection) => Refusal::forbidden(format!("{entity_id} is refused: {objection}")),
        other => other.into(),
    })?;
    let parameter = field("returnIDParam").unwrap_or("entityID".into());
    let back = return_url(&service.entity, field("return"), &parameter)?;
    let send_back = |idp: &str| {
        let mut url = back.clone();
        url.query_pairs_mut().append_pair(&parameter, idp);
        let mut response = web::see_other(url.as_str());
        cookies::Kind::Institute.write(portal, response.headers_mut(), Some(&hex::encode(idp)));
        response
    };

    let (languages, typed) = (languages(head), field("address").unwrap_or_default());
    let mut question = Question {
        service: service.entity.label.name(&languages).unwrap_or(&entity_id).into(),
        host: back.host_str().unwrap_or_default().into(),
        ..Question::default()
    };
    let last = cookies::Kind::Institute
        .read(portal, head)
        .and_then(|it| String::from_utf8(hex::decode(it).ok()?).ok());
    let is_passive = field("isPassive").is_some_and(|value| matches!(value.as_str(), "true" | "1"));
    let picked = field("idp").or(last.clone().filter(|_| is_passive));
    let outcome = match (picked, domain_in(&typed)) {
        (Some(idp), _) => federation.published(&idp).await.map(|_| Some(idp)),
        (None, Some(domain)) => home(portal, &domain, &languages, &mut question).await,
        (None, None) => Ok(None),
    };
    match outcome {
        Ok(Some(idp)) => return Ok(send_back(&idp)),
        _ if is_passive => return Ok(web::see_other(back.as_str())),
        // A name such as "St.Andrews" looks like a domain.
        Err(LoginError::NoIdp(_)) if !typed.contains('@') => {}
        Err(error) => question.problem = error.to_string(),
        Ok(None) => {}
    }
    if let Some(last) = last.filter(|_| typed.is_empty()) {
        (question.lead, question.choices) =
            ("Last time", federation.institute(&last, &languages).await.into_iter().collect());
    } else if question.choices.is_empty() && question.problem.is_empty() && !typed.is_empty() {
        (question.lead, question.choices) = ("Choose yours", federation.search(&typed, &languages).await);
    }
    question.choices.retain(|choice| !federation.is_private(&choice.idp));
    if question.choices.is_empty() && question.problem.is_empty() && !typed.is_empty() {
        question.problem = "no institute of this name is known here".into();
    }
    Ok(pages::ask(portal, Question { typed, ..question }))
}

/// The IdP, unless the user must choose among several. The service will take its metadata from this
/// node, so that must be the metadata which is believed for this domain.
async fn home(
    portal: &Portal,
    domain: &Domain,
    languages: &[String],
    question: &mut Question,
) -> Result<Option<String>, LoginError> {
    match portal.federation.home_of(domain, languages).await? {
        Home::OneOf(choices) => {
            (question.lead, question.choices) = ("Several share this domain. Choose yours", choices)
        }
        Home::At(idp) if portal.federation.published(&idp.metadata.entity_id).await? == *idp.metadata => {
            return Ok(Some(idp.metadata.entity_id.clone()));
        }
        Home::At(_) => {
            return Err(LoginError::Refused(format!("the identity provider of {domain} is in dispute")));
        }
    }
    Ok(None)
}

fn domain_in(typed: &str) -> Option<Domain> {
    let alone =
        || Domain::parse(typed.trim().trim_start_matches('@')).ok().filter(|it| !it.is_public_suffix());
    Address::parse(typed).map(|address| address.domain().clone()).ok().or_else(alone)
}

/// Only the query may differ from a `DiscoveryResponse` in the service's metadata.
fn return_url(service: &Service, asked: Option<String>, parameter: &str) -> Result<Url> {
    let mut known = service.discovery_returns.iter().map(|endpoint| &endpoint.url);
    let url = match asked {
        None => known.next().cloned(),
        Some(asked) => Url::parse(&asked).ok().filter(|asked| {
            asked.fragment().is_none()
                && known.any(|url| url[..url::Position::AfterPath] == asked[..url::Position::AfterPath])
        }),
    };
    let url = url.ok_or_else(|| {
        Refusal::bad_request("the service's metadata has no such DiscoveryResponse to return to")
    })?;
    match url.query_pairs().any(|(name, _)| name == parameter) {
        true => Err(Refusal::bad_request(format!("the URL to return to already has {parameter}"))),
        false => Ok(url),
    }
}
