//! A refusal as a page, for the steps of a login that a browser navigates to.

use askama::Template;

use crate::web::{self, Refusal, Response};

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <meta name="color-scheme" content="light dark">
    <title>Sign-in failed · fedav</title>
    <link rel="icon" href="/.fedav/static/logo.svg">
    <link rel="stylesheet" href="/.fedav/static/styles/base.css">
    <link rel="stylesheet" href="/.fedav/static/styles/pages.css">
  </head>
  <body>
    <main class="gate">
      <div class="card">
        <p class="brand"><img src="/.fedav/static/logo.svg" alt="">fedav</p>
        <h1>Sign-in failed</h1>
        <p class="problem" role="alert">{{ reason }}</p>
        <a class="button primary" href="/">Start again</a>
      </div>
    </main>
  </body>
</html>
"#
)]
struct FailurePage<'a> {
    reason: &'a str,
}

pub(super) fn page(refusal: Refusal) -> Response {
    let page = FailurePage { reason: &refusal.reason }.render().unwrap_or_default();
    let mut response = web::reply(refusal.status, web::HTML, page);
    response.extensions_mut().insert(refusal);
    response
}
