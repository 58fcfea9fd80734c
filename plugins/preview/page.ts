import styles from "./page/preview.css" with { type: "text" };
import template from "./page/preview.html" with { type: "text" };
import script from "./page/preview.js" with { type: "text" };
import theme from "./page/theme.css" with { type: "text" };

/** The whole page in one response, so that only its own address has to carry the token. */
export const PAGE: string = template
  .replace("<!-- styles -->", () => `<style>${theme}${styles}</style>`)
  .replace("<!-- scripts -->", () => `<script type="module">${script}</script>`);
