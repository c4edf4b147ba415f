// Requests to the server. Every failure comes back as {problem}.

export async function ask(action, request = {}) {
  try {
    const response = await fetch(action, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(request),
    });
    return response.ok ? await response.json() : { problem: await response.text() };
  } catch {
    return { problem: "The server does not answer. Start ddlab draw again and open its new address." };
  }
}

/** A function that keeps one request under way, and of those that wait only the newest. */
export function newestOnly(action) {
  let [waiting, running] = [null, false];
  return async (request, receive) => {
    waiting = { request, receive };
    if (running) return;
    running = true;
    try {
      while (waiting) {
        const next = waiting;
        waiting = null;
        next.receive(await ask(action, next.request));
      }
    } finally {
      running = false;
    }
  };
}
