// The API, and the URL, which holds all filters.

class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function call(path, options) {
  const headers = { "Content-Type": "application/json" };
  const token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  const reply = await fetch(`/api/${path}`, { ...options, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : new ApiError(0, "the server does not answer: check that modpipe serve is running");
  });
  const body = await reply.json().catch(() => ({ error: `the server answered ${reply.status}` }));
  if (!reply.ok) throw new ApiError(reply.status, body.error);
  return body;
}

const filled = (parameters) => new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null && value !== ""));

export const get = (path, parameters = {}, signal) => call(`${path}?${filled(parameters)}`, { signal });
export const post = (path, body) => call(path, { method: "POST", body: JSON.stringify(body) });

export const filters = () => Object.fromEntries(new URLSearchParams(location.search));
export const only = (...names) => Object.fromEntries(Object.entries(filters()).filter(([name]) => names.includes(name)));
export const scope = () => only("source", "model", "since", "until", "category");

export function link(path, parameters) {
  const query = filled(parameters).toString();
  return query ? `${path}?${query}` : path;
}
