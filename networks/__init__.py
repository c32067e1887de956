"""The bundled example network and its studies."""
