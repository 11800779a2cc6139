// Carries a request to an IdP that takes them only by POST.

document.querySelector("form")?.submit();
