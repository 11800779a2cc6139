//! Marks work whose look-ups outwait a store's throttling, because giving up would waste an upload.

tokio::task_local! {
    static PATIENT: ();
}

pub(crate) async fn patiently<T>(work: impl Future<Output = T>) -> T {
    PATIENT.scope((), work).await
}

pub(super) fn is_patient() -> bool {
    PATIENT.try_with(|()| ()).is_ok()
}
