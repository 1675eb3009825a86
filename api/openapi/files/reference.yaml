listeners: [api, public, internal]
about: What describes this listener.
defaults: {tag: Reference, etag: true}
operations:
  GET /openapi.json:
    id: getDescription
    summary: This listener in OpenAPI 3.1
    responses:
      200: object Only what this instance's roles serve.
  GET /docs:
    id: getReference
    summary: The same as a page
    responses:
      200: {description: It loads nothing from elsewhere., content: {text/html: string}}
  GET /assets/{name}:
    id: getAsset
    summary: A style sheet, script or icon of the pages
    path:
      name: string Such as `style.css`.
    responses:
      200:
        description: The file.
        content: {text/css: string, text/javascript: string, image/svg+xml: string}
