//! Limits on failed logins.

use futures::future::join_all;

use crate::institute::{Institute, PROVIDER, ZOE_PASSWORD, request};
use crate::support::{Sending, eventually};

#[tokio::test]
async fn guesses_at_one_name_are_capped_even_when_they_come_together() {
    let bridge = Institute::with_users("attempts = { per_name = 3 }").await;
    for reply in join_all((0..6).map(|_| bridge.ecp("ada", "ada-secret"))).await {
        reply.expect(200);
    }
    for _ in 0..4 {
        bridge.soap(&request(PROVIDER, "", "")).reply().await.expect(401);
    }
    for spellings in [["ada", "ADA", "ada@inst.example"], ["nobody", "NOBODY", "nobody@inst.example"]] {
        let replies =
            join_all(spellings.iter().chain(&spellings).map(|name| bridge.ecp(name, "guess"))).await;
        let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
        statuses.sort();
        assert_eq!(statuses, [401, 401, 401, 429, 429, 429]);
    }
    let locked = bridge.ecp("ada", "ada-secret").await.expect(429);
    assert!((1..=900).contains(&locked.header("retry-after").parse::<u32>().unwrap()));
    let browser = bridge.browser();
    browser.log_in(browser.ask(&request(PROVIDER, "", "")).await, "ada", "ada-secret").await.expect(429);
    bridge.ecp("zoe", ZOE_PASSWORD).await.expect(200);

    assert!(bridge.reload("users = 'users'\nattempts = { per_name = 3, window = '1s' }").await);
    eventually("the window has passed", async || bridge.ecp("ada", "ada-secret").await.status == 200).await;
}

#[tokio::test]
async fn an_address_is_capped_unless_it_is_a_gateway() {
    let bridge = Institute::with_users("attempts = { per_address = 2 }").await;
    for (name, status) in [("a", 401), ("b", 401), ("c", 429)] {
        bridge.ecp(name, "guess").await.expect(status);
    }
    assert!(!bridge.reload("users = 'missing'").await);
    bridge.ecp("ada", "ada-secret").await.expect(429);
    assert!(
        bridge.reload("users = 'users'\nattempts = { per_address = 2, gateways = ['127.0.0.0/8'] }").await
    );
    bridge.ecp("ada", "ada-secret").await.expect(200);
}
