// Questions to the API. An answer is kept with its question, and is given for no other.
"use strict";

const PATIENCE_MS = 8000;
const LOST = "the server does not answer";

const questions = [];

function apiPath(parts, parameters = {}) {
  return `api/v1/${parts.map(encodeURIComponent).join("/")}?${queryOf(parameters)}`;
}

/** The server says when what it holds is stale. Only that it is itself out of reach is left to the page. */
class Question {
  #last = {};
  #asked = 0;

  /** `path` gives what the address asks just now, if anything. `doubted` gives a body as it is to be shown
   * once the server is lost. `extent` gives parameters that change only how much of the answer comes. */
  constructor(path, doubted, extent = () => ({})) {
    Object.assign(this, { path, doubted, extent });
    questions.push(this);
  }

  /** `{body, at}` or `{refusal}`, and `lost` while the server is. Empty until an answer comes. */
  get answer() {
    return this.#last.path === this.path() ? this.#last : {};
  }

  get waiting() {
    return Boolean(this.path()) && !this.answer.path;
  }

  /** False if the server does not answer. */
  async ask() {
    const [path, turn] = [this.path(), ++this.#asked];
    if (!path) {
      this.#last = {};
      return true;
    }
    let news;
    try {
      const response = await fetch(`${path}&${queryOf(this.extent())}`, {
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      const body = await response.json();
      news = response.ok ? { body } : { refusal: body.error, absent: response.status < 500 };
    } catch {
      if (turn > (this.#last.turn ?? 0)) for (const question of questions) question.#lose();
      return false;
    }
    if (path === this.path() && turn > (this.#last.turn ?? 0)) this.#last = { ...news, path, turn, at: Date.now() };
    return true;
  }

  #lose() {
    const { body, at, lost } = this.answer;
    if (lost) return;
    const kept = body ? { body: this.doubted(body), at } : { refusal: LOST };
    this.#last = { ...kept, path: this.path(), turn: this.#last.turn, lost: true };
  }
}
