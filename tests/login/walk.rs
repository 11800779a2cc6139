//! Carrying another provider's request to the IdP, with mocks on both sides.

use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;

use crate::WHOAMI;
use crate::answers::Asked;
use crate::fake_idp::{FakeIdp, LOGIN_FORM, Seen, html, post_back, redirect, status, with_header};
use crate::support::{Client, Mock, mock_tls};

/// What the tests turn, and what they observe.
#[derive(Default)]
struct World {
    /// Where the provider sends a user without a session.
    login_page: String,
    /// Where the IdP addresses the provider's assertions.
    consumer: String,
    /// The cookies that count at the moment.
    idp_session: u32,
    provider_session: u32,
    refuses_passwords: bool,
    passwords_checked: usize,
    seen_by_provider: String,
    seen_by_outsider: usize,
}

type Shared = Arc<Mutex<World>>;

fn provider(world: &mut World, request: &Request<Bytes>) -> Response<Bytes> {
    world.seen_by_provider += &format!(
        "{:?} {:?}\n",
        request.headers().values().map(|it| it.as_bytes().escape_ascii().to_string()).collect::<Vec<_>>(),
        request.body()
    );
    let cookie = format!("provider={}", world.provider_session);
    match request.uri().path() {
        "/acs" => with_header(redirect(303, "/dav/"), "set-cookie", &cookie),
        _ if request.headers().get("cookie").is_none_or(|sent| *sent != cookie) => {
            redirect(302, &world.login_page)
        }
        _ => with_header(Response::new("content".into()), "etag", "\"1\""),
    }
}

fn idp(world: &mut World, seen: &Seen, asked: &Asked) -> Response<Bytes> {
    let cookie = format!("idp={}", world.idp_session);
    if seen.field("password").is_some() {
        world.passwords_checked += 1;
        if world.refuses_passwords {
            return html(LOGIN_FORM);
        }
    } else if seen.header("cookie") != cookie {
        return html(LOGIN_FORM);
    }
    let page = match world.consumer.as_str() {
        "" => post_back(&asked.good()),
        url => html(&format!(
            r#"<form method="post" action="{url}"><input type="hidden" name="SAMLResponse" value="AAAA"></form>"#
        )),
    };
    with_header(page, "set-cookie", &cookie)
}

struct Scene {
    world: Shared,
    user: Client,
    password: String,
    idp: FakeIdp,
    provider: Mock,
    outsider: Mock,
}

async fn scene() -> Scene {
    let world = Shared::default();
    let [at_provider, at_idp, outside] = [(); 3].map(|()| world.clone());
    let provider =
        mock_tls(move |request| std::future::ready(provider(&mut at_provider.lock(), &request))).await;
    let outsider = mock_tls(move |_| {
        outside.lock().seen_by_outsider += 1;
        std::future::ready(status(200))
    })
    .await;
    let mount = format!("[[mount]]\npath = '/p'\nurl = 'saml+{}/dav'\nread = ['*']", provider.url);
    let fake = FakeIdp::start(&["HTTP-Redirect"], &mount).await;
    let login = fake.log_in(move |seen, asked| idp(&mut at_idp.lock(), seen, asked)).await.admitted();
    world.lock().login_page = format!("{}/HTTP-Redirect?SAMLRequest=AAAA", fake.server.as_ref().unwrap().url);
    world.lock().consumer = format!("{}/acs", provider.url);
    let user = fake.node.client(&format!("{}@fake.example", login.name), &login.password);
    Scene { world, user, password: login.password, idp: fake, provider, outsider }
}

#[tokio::test]
async fn expired_sessions_are_renewed_unnoticed_until_the_password_changes() {
    let Scene { world, user, password, idp: _idp, provider: _provider, .. } = scene().await;
    let read_and_count_passwords = async || {
        assert_eq!(user.get("/p/file").await.expect(200).text(), "content");
        world.lock().passwords_checked
    };
    assert_eq!(read_and_count_passwords().await, 1);
    world.lock().provider_session += 1;
    assert_eq!(read_and_count_passwords().await, 1);
    world.lock().provider_session += 1;
    world.lock().idp_session += 1;
    assert_eq!(read_and_count_passwords().await, 2);

    world.lock().provider_session += 1;
    world.lock().idp_session += 1;
    world.lock().refuses_passwords = true;
    assert!(user.get("/p/file").await.expect(503).text().contains("no longer takes this password"));
    for _ in 0..5 {
        user.get(WHOAMI).await.expect(401);
    }
    let world = world.lock();
    assert!(world.passwords_checked <= 4, "a client that repeats the old password must not lock the account");
    assert!(!world.seen_by_provider.contains(&password) && !world.seen_by_provider.contains("idp="));
    assert!(!world.seen_by_provider.contains("Basic"));
}

#[tokio::test]
async fn no_password_or_assertion_goes_where_a_provider_or_an_idp_points() {
    let Scene { world, user, idp, provider, outsider, .. } = scene().await;
    let sso = world.lock().login_page.clone();
    let other_page_at_the_idp = format!("{}/account?SAMLRequest=AAAA", idp.server.as_ref().unwrap().url);
    for page in [format!("{}/login?SAMLRequest=AAAA", outsider.url), other_page_at_the_idp] {
        world.lock().login_page = page;
        assert!(user.get("/p/file").await.expect(403).text().contains("sends its users to a login page at"));
    }
    world.lock().login_page = sso;
    world.lock().consumer = format!("{}/acs", outsider.url);
    assert!(user.get("/p/file").await.expect(403).text().contains(&outsider.url));
    assert_eq!(world.lock().seen_by_outsider, 0);
    assert_eq!(world.lock().passwords_checked, 1);

    world.lock().consumer = format!("{}/acs", provider.url);
    user.get("/p/file").await.expect(200);
}
