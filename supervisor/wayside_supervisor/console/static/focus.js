// Keeping the keyboard's place when the element that had it goes away.

const CONTROLS = "a, button, input, select";
const PATIENCE_MS = 5000;

let awaited = null;

// Gives a function to call after a change. If the focus was lost by then, the nearest thing around it takes it.
// That is never another button, which a second press of Enter would set off.
export function holdFocus() {
  const around = [];
  for (let each = document.activeElement; each && each !== document.body; each = each.parentElement) around.push(each);
  return () => {
    if (awaited?.()) awaited = null;
    const nearest = document.activeElement === document.body && around.find((each) => each.isConnected);
    if (!nearest) return;
    const heir = nearest === around[0] ? nearest : (nearest.closest("tr, .lead") ?? nearest);
    if (heir !== around[0] && !heir.hasAttribute("tabindex")) heir.tabIndex = -1;
    heir.focus({ preventScroll: true });
  };
}

// Before `page` is built again. The same control takes the focus as soon as it is back, with what was typed in it.
export function carryFocus(page) {
  const old = document.activeElement;
  if (!page.contains(old) || !old.matches(CONTROLS)) return;
  const untilMs = performance.now() + PATIENCE_MS;
  const { selectionStart, selectionEnd } = old;
  awaited = () => {
    if (old.isConnected) return false;
    if (performance.now() > untilMs || ![document.body, page].includes(document.activeElement)) return true;
    const twin = [...page.querySelectorAll(CONTROLS)].find((each) => identity(each) === identity(old));
    twin?.focus({ preventScroll: true });
    if (twin && selectionStart != null) {
      twin.value = old.value;
      twin.setSelectionRange(selectionStart, selectionEnd);
    }
    return Boolean(twin);
  };
}

function identity(control) {
  const name = control.getAttribute("name") ?? control.getAttribute("aria-label") ?? control.textContent;
  return `${control.tagName} ${name.replace(/ \([\d,]+\)$/, "")}`;
}
