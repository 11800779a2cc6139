//! A request costs what it touches, and a change what it changes. `make bench PARTS=people` has the times.

use crate::support::Node;
use crate::visitor::Visitor;
use crate::{ALICE, BOB, ZOE, make, shared, start};

/// The numbers from 1 on, as `n` in the table `numbers`.
fn numbers(count: usize) -> String {
    format!("WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})")
}

#[tokio::test]
async fn ten_thousand_shares_of_one_name_each_have_their_own() {
    let (_place, mut node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    make(&alice.dav, &["/home/9999/", "/home/9999/data/", "/home/9999/data/x", "/home/data/", "/home/more/"])
        .await;
    alice.allow("/home/more", ZOE, "read").await.expect(200);
    // As format version 1 wrote them, without names.
    node.sql(&format!(
        "{} INSERT INTO access_rules (object, subject, deny, level, scope, owner, granted_by, created)
         SELECT scope || '/' || n || '/data', '{BOB}', 0, 'read', scope, owner, granted_by, n FROM numbers, access_rules",
        numbers(9_999)
    ));
    node.restart().await;
    bob.get(&shared("data (9999)/x")).await.expect(200);
    alice.allow("/home/data", BOB, "read").await.expect(409).says("at most 10000 rules");
    alice.revoke("/home/more", ZOE).await.expect(200);
    alice.allow("/home/data", BOB, "read").await.expect(200);
    bob.propfind(&shared("data (10000)"), "0").await.expect(207);
}

#[tokio::test]
async fn a_change_reads_nothing_that_it_did_not_change() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/home/a", "/home/b"]).await;
    alice.allow("/home/a", BOB, "read").await.expect(200);
    node.sql(&format!(
        "{} INSERT INTO project_groups (name, description, created_by) SELECT 'g' || n, '', 'operator' FROM numbers;
         {} INSERT INTO project_members (group_name, user_id, manager)
         SELECT name, CASE n WHEN 1 THEN '{ZOE}' ELSE 'p' || n || '@beta.example' END, 0 FROM project_groups, numbers;
         UPDATE access_rules SET level = 'write'",
        numbers(100),
        numbers(10_000)
    ));
    alice.allow("/home/b", "group:g100", "read").await.expect(200);
    // Had the node read everything again, it would have seen the unannounced change.
    bob.dav.put(&shared("a"), "").await.expect(403);
    node.user(ZOE).get(&shared("b")).await.expect(200);
    assert_listing_is_bounded(&node).await;
}

async fn assert_listing_is_bounded(node: &Node) {
    let browser = Visitor::sign_in(node, ZOE).await;
    let groups = browser.get("groups").await.json();
    let members = groups.as_array().unwrap().iter().map(|group| group["members"].as_array().unwrap().len());
    assert_eq!((members.len(), members.sum::<usize>()), (100, 10_000));
    assert_eq!(browser.get("groups/g99").await.json()["members"].as_array().unwrap().len(), 10_000);
}
