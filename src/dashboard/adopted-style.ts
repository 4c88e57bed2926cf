/**
 * Stands in for `<style>` in xterm.js, as `scripts/lib/dashboard.js` arranges. The content policy refuses a `<style>`
 * element, and allows a style sheet that a script has made.
 */
class AdoptedStyle extends HTMLElement {
  readonly #sheet = new CSSStyleSheet();

  override get textContent(): string {
    return '';
  }

  override set textContent(rules: string | null) {
    this.#sheet.replaceSync(rules ?? '');
  }

  connectedCallback(): void {
    document.adoptedStyleSheets = [...document.adoptedStyleSheets, this.#sheet];
  }

  disconnectedCallback(): void {
    document.adoptedStyleSheets = document.adoptedStyleSheets.filter((sheet) => sheet !== this.#sheet);
  }
}

customElements.define('adopted-style', AdoptedStyle);
