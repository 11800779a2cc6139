//! Runs the scripts of `browser/` in headless Chromium. Some run below a path, where every address must have it.

use serde_json::json;

use crate::support::{Kind, Node, Place, Setup, rig, run_in_chromium};

const HOMES: &str = "write = ['*']\nquota = '100 MiB'\nkeep_deleted = '30 days'\nlinks = ['@alpha.example']";

/// /home has homes, and /projects is a local folder that alice manages and that keeps nothing deleted.
async fn start(setup: Setup, projects: &Place, homes: &Place) -> Node {
    let config = format!(
        "access.admins = ['alice@alpha.example', 'markup@beta.example']\n{}{}",
        homes.mount_with("/home", "/{user}", HOMES),
        projects.mount_with("/projects", "", "manage = ['@alpha.example']\nread = ['*']"),
    );
    setup.start(&config).await
}

async fn run_script(name: &str, setup: Setup, homes: Kind) {
    let (projects, homes) = (Place::new(Kind::Local), Place::new(homes));
    let node = start(setup, &projects, &homes).await;
    run_in_chromium(name, &node, &[("PROJECTS_FOLDER", projects.folder().to_str().unwrap())]).await;
}

#[tokio::test]
async fn a_user_signs_in_uploads_shares_and_mounts_with_an_app_password() {
    run_script("journey", Setup::with_own_identity(), Kind::S3).await;
}

#[tokio::test]
async fn people_take_turns_at_one_browser_find_each_other_hide_shares_and_leave_groups() {
    let attributes = json!({ "displayName": "Dana Díaz", "mail": "dana.diaz@mail.example", "subject-id": "d7@beta.example" });
    rig::enlist("beta", "dana@beta.example", attributes);
    run_script("people", Setup::with_own_identity(), Kind::Local).await;
}

#[tokio::test]
async fn files_are_managed_by_mouse_and_keyboard() {
    run_script("files", Setup::with_own_identity().tls(), Kind::Local).await;
}

#[tokio::test]
async fn markup_stays_text_on_every_page() {
    let markup = "<img src=x onerror=alert(1)>";
    rig::enlist("beta", "markup@beta.example", json!({ "isMemberOf": markup, "displayName": markup }));
    run_script("markup", Setup::with_own_identity(), Kind::Local).await;
}

#[tokio::test]
async fn the_api_page_shows_every_call_and_type() {
    run_script("api", Setup::with_own_identity().below("/dav/v1"), Kind::Local).await;
}

#[tokio::test]
async fn files_are_previewed_zipped_copied_and_found() {
    run_script("browsing", Setup::with_own_identity().below("/dav/v1"), Kind::Local).await;
}

#[tokio::test]
async fn an_upload_that_is_cut_goes_on() {
    run_script("resuming", Setup::with_own_identity().below("/dav/v1"), Kind::S3).await;
}

#[tokio::test]
async fn deletions_and_changes_are_undone() {
    run_script("undo", Setup::with_own_identity().below("/dav/v1"), Kind::Local).await;
}

#[tokio::test]
async fn shares_are_sent_noticed_edited_and_revoked() {
    run_script("sharing", Setup::with_own_identity().below("/dav/v1"), Kind::Local).await;
}

#[tokio::test]
async fn a_visitor_reads_and_drops_through_links_until_they_are_revoked() {
    run_script("links", Setup::with_own_identity().below("/dav/v1"), Kind::S3).await;
}

#[tokio::test]
async fn hostile_names_and_files_stay_inert() {
    run_script("inert", Setup::with_own_identity(), Kind::Local).await;
}

#[tokio::test]
async fn previews_the_trash_and_links_fit_a_phone_and_a_desktop() {
    run_script("views", Setup::with_own_identity(), Kind::Local).await;
}

/// With `SCREENSHOTS=FOLDER`, it also saves each page at both widths, light and dark.
#[tokio::test]
async fn every_page_fits_a_phone_and_a_desktop() {
    run_script("pages", Setup::with_own_identity(), Kind::Local).await;
}
